//! Attempts, by which the sender of a payment learns whether it was the one that paid.

use std::{fmt, str::FromStr};

use alloy_primitives::keccak256;
use serde::{Deserialize, Serialize};

use crate::{
    Digest, Limits, Refusal, Result,
    wire::{Field, FromField},
};

/// Random text that the sender of a payment chooses, and keeps across its own retries.
///
/// It travels in the proof and is not signed. Whoever knows it can pass for that sender, so `Debug` does not show it.
#[derive(Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Attempt(String);

impl Attempt {
    /// An attempt that no other sender has.
    pub fn random() -> Self {
        Self(uuid::Uuid::new_v4().simple().to_string())
    }

    /// The text, to store for a retry after a restart. [`str::parse`] reads it back.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// What the journal keeps of it, so this must never change.
    pub(crate) fn digest(&self) -> Digest {
        keccak256(["valetkey attempt:", &self.0].concat())
    }
}

impl FromStr for Attempt {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = text.len();
        let most = Limits::ATTEMPT_BYTES;
        if !(1..=most).contains(&bytes) {
            let hint = format_args!("proof.attempt has {bytes} bytes; send 1 to {most} bytes of random text");
            return Err(Refusal::invalid_params("proof.attempt", hint));
        }
        Ok(Self(text.to_owned()))
    }
}

impl FromField for Attempt {
    const BLANK_IS_ABSENT: bool = false;

    fn read(field: &Field<'_>) -> Result<Self> {
        field.text()?.parse()
    }
}

impl fmt::Debug for Attempt {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Attempt").finish_non_exhaustive()
    }
}

/// The result of a payment that was sent under an [`Attempt`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attempted<T> {
    /// The same for every sender of the payment.
    #[serde(flatten)]
    pub result: T,
    /// Whether a request with this attempt made the change. `None` from a broker that knows no attempts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first: Option<bool>,
}

impl<T> Attempted<T> {
    /// `result`, with whether the attempt was the first.
    pub fn new(result: T, first: Option<bool>) -> Self {
        Self { result, first }
    }
}
