//! Where a signature becomes an address. Nothing beyond this module knows what kinds of key there are.

mod address;
mod ed25519;
mod group;
mod public_key;
mod secp256k1;

use std::{fmt, str::FromStr};

use alloy_primitives::{Bytes, hex};
use serde::{Deserialize, Serialize};

pub use self::{
    address::{Address, AddressError},
    ed25519::Ed25519Key,
    group::{Group, GroupSigner},
    public_key::{PublicKey, SignText},
    secp256k1::{KeyError, SecretKey},
};
use crate::{Digest, Reason, Refusal, Result};

/// Anything that can sign for an address.
pub trait Sign: Send + Sync {
    fn address(&self) -> Address;
    fn sign(&self, digest: &Digest) -> Signature;
}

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
            [group::TAG, rest @ ..] if !self.is_secp256k1() => group::signer(rest, digest).map_err(|refusal| {
                refusal.and("it was read as M of N, since it starts with 02 and is not 64 or 65 bytes long")
            }),
            single => single_signer(single, digest),
        }
    }

    /// The address that an Ed25519 or an M of N signature says it is by. Nothing is checked.
    pub(crate) fn named_signer(&self) -> Option<Address> {
        match self.as_bytes() {
            _ if self.is_secp256k1() => None,
            [ed25519::TAG, rest @ ..] => rest.first_chunk().map(ed25519::address_of),
            bytes @ [group::TAG, _, members, ..] => {
                bytes.get(..3 + 20 * usize::from(*members)).map(Address::of_identity)
            }
            _ => None,
        }
    }

    pub(crate) fn is_secp256k1(&self) -> bool {
        secp256k1::LENGTHS.contains(&self.0.len())
    }
}

pub(crate) fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system provides randomness");
    bytes
}

/// Reads any kind but a group.
fn single_signer(bytes: &[u8], digest: &Digest) -> Result<Address> {
    match bytes {
        _ if secp256k1::LENGTHS.contains(&bytes.len()) => secp256k1::recover(bytes, digest),
        [ed25519::TAG, rest @ ..] if bytes.len() == ed25519::LENGTH => ed25519::signer(rest, digest),
        [group::TAG, ..] => Err(invalid("a member of a group cannot itself be a group")),
        _ => Err(invalid(format_args!(
            "got {} bytes; expected 65 bytes (r, s, v), 64 (EIP-2098), or 97 bytes starting with 01 for Ed25519",
            bytes.len()
        ))),
    }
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
