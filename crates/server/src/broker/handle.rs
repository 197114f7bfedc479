//! What a method implements if the ledger alone cannot answer it.

use serde::Serialize;
use serde_json::value::RawValue;
use valetkey_protocol::{
    Attempted, Reason, Result,
    methods::{Method, Referenced},
    wire::{Call, Parsed},
};

use super::{Broker, Caller};

/// A method's result as JSON, or its refusal.
pub(crate) type Answer = Result<Box<RawValue>>;

/// A method that the broker answers itself.
pub(super) trait Handle: Method {
    fn handle(
        self,
        broker: &Broker,
        caller: &Caller,
        call: &Call<'_>,
    ) -> impl Future<Output = Result<Self::Result>> + Send;
}

/// A signed method that the broker answers itself.
pub(super) trait HandleSigned: Method {
    fn handle(
        call: Parsed<'_, Self>,
        broker: &Broker,
        caller: &Caller,
    ) -> impl Future<Output = Result<Self::Result>> + Send;
}

/// A signed payment that the broker answers itself.
pub(super) trait HandlePayment: Referenced {
    fn handle(
        call: Parsed<'_, Self>,
        broker: &Broker,
        caller: &Caller,
    ) -> impl Future<Output = Result<Attempted<Self::Result>>> + Send;
}

pub(crate) fn to_json(result: &impl Serialize) -> Answer {
    serde_json::value::to_raw_value(result).map_err(|error| Reason::Internal.because(error))
}
