//! Where a signature becomes an address.

use std::{fmt, str::FromStr};

use alloy_primitives::{Bytes, hex};
use secp256k1::{
    Message, SECP256K1,
    ecdsa::{RecoverableSignature, RecoveryId},
};
use serde::{Deserialize, Serialize};

use crate::{Address, Digest, Reason, Refusal, Result};

/// The bytes of a signature, not yet checked. Written as hex.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Signature(Bytes);

impl Signature {
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The address that signed `digest`.
    ///
    /// A secp256k1 signature names *some* address for any digest, so the caller must compare the result.
    pub fn signer(&self, digest: &Digest) -> Result<Address> {
        match self.as_bytes() {
            [compact @ .., v] if compact.len() == 64 => recover_secp256k1(compact, *v, digest),
            other => Err(invalid(format_args!("expected 65 bytes (r, s, v), got {}", other.len()))),
        }
    }
}

/// Both values of `s` are taken, as hardware signers make either. Nothing is keyed on a signature's bytes.
fn recover_secp256k1(compact: &[u8], v: u8, digest: &Digest) -> Result<Address> {
    let recovery_id = match v {
        0 | 27 => RecoveryId::Zero,
        1 | 28 => RecoveryId::One,
        _ => return Err(invalid(format_args!("v is {v}; it must be 27, 28, 0 or 1"))),
    };
    let key = RecoverableSignature::from_compact(compact, recovery_id)
        .and_then(|signature| SECP256K1.recover_ecdsa(Message::from_digest(digest.0), &signature))
        .map_err(|_| invalid("r and s name no secp256k1 key"))?;
    Ok(Address::of_identity(&key.serialize_uncompressed()[1..]))
}

fn invalid(hint: impl fmt::Display) -> Refusal {
    Reason::InvalidSignature.because(hint)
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
