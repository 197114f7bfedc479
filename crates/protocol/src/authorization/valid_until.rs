//! A signed param that gives a wallet more time to sign than the request window does.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    Refusal, Result, Timestamp,
    methods::{Method, Needs, Referenced},
    wire::{Field, FromField, Object},
};

pub(super) const VALID_UNTIL: &str = "valid_until";
const LONGEST: Duration = Duration::from_hours(1);

/// The params of any JSON-RPC method, with `valid_until` beside them. Past the broker's request window, and until
/// that time, the request still counts if wallets signed it themselves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ValidUntil<M> {
    #[serde(flatten)]
    pub params: M,
    /// Unix seconds, at most an hour after the proof's timestamp.
    pub valid_until: u64,
}

impl<M> ValidUntil<M> {
    /// `params`, for which a wallet's own signature counts up to `until`.
    pub fn new(params: M, until: Timestamp) -> Self {
        Self { params, valid_until: until.as_secs() }
    }
}

impl<M: FromField> FromField for ValidUntil<M> {
    fn read(field: &Field<'_>) -> Result<Self> {
        Ok(Self { params: M::read(field)?, valid_until: field.object()?.get(VALID_UNTIL)? })
    }
}

impl<M: Method> Method for ValidUntil<M> {
    const NAME: &'static str = M::NAME;
    const NEEDS: Needs = M::NEEDS;
    const SUMMARY: &'static str = M::SUMMARY;
    type Result = M::Result;
}

impl<M: Referenced> Referenced for ValidUntil<M> {
    fn reference(&self) -> Option<&str> {
        self.params.reference()
    }
}

/// Reads it from the params of a request stamped `timestamp`. One that is no later than that changes nothing.
pub(crate) fn read(params: &Object<'_>, timestamp: u64) -> Result<Option<Timestamp>> {
    let Some(secs) = params.get::<Option<u64>>(VALID_UNTIL)? else { return Ok(None) };
    let stamped = Timestamp::from_millis(timestamp);
    let latest = stamped.plus(LONGEST).as_secs();
    if secs > latest {
        let hint = format_args!(
            "valid_until is {secs}; send Unix seconds up to {latest}, an hour after proof.timestamp, which is in milliseconds"
        );
        return Err(Refusal::invalid_params(VALID_UNTIL, hint));
    }
    Ok(Some(Timestamp::from_secs(secs)).filter(|until| *until > stamped))
}
