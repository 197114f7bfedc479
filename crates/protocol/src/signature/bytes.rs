use std::{fmt, str::FromStr};

use alloy_primitives::{Bytes, hex};
use serde::{Deserialize, Serialize};

use crate::{Address, Digest, Reason, Refusal, Result};

/// Anything that can sign for an address.
pub trait Sign: Send + Sync {
    /// The address that its signatures count for.
    fn address(&self) -> Address;
    /// Signs the 32 bytes as they are, with no prefix.
    fn sign(&self, digest: &Digest) -> Signature;
}

/// The bytes of a signature, not yet checked. Written as hex.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Signature(Bytes);

impl Signature {
    /// The bytes, as they were sent.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl From<Vec<u8>> for Signature {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}

impl FromStr for Signature {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self> {
        hex::decode(text).map(Self::from).map_err(|error| invalid(format_args!("expected 65 bytes as hex ({error})")))
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, formatter)
    }
}

pub(crate) fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system provides randomness");
    bytes
}

pub(super) fn invalid(hint: impl fmt::Display) -> Refusal {
    Reason::InvalidSignature.because(hint)
}
