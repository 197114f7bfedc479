//! Where a signature becomes an address.
//!
//! Each kind of key has a file, with a `Kind` that is listed in `single_keys.rs`. A kind that can answer a
//! nonce is also a variant of [`PublicKey`].

// So a kind that is not listed does not compile.
#![deny(dead_code)]

mod address;
mod bytes;
mod ed25519;
mod group;
mod kind;
mod public_key;
mod secp256k1;
mod single_keys;
pub(crate) mod tally;

pub(crate) use self::bytes::random_bytes;
use self::kind::{Kind, OnChains};
pub use self::{
    address::{Address, AddressError},
    bytes::{Sign, Signature},
    ed25519::Ed25519Key,
    group::{Group, GroupSigner},
    public_key::{PublicKey, SignText},
    secp256k1::{KeyError, SecretKey},
};
use crate::{Digest, Result};

impl Signature {
    /// The address that signed `digest`.
    ///
    /// A secp256k1 signature names *some* address for any digest, so the caller must compare the result.
    pub fn signer(&self, digest: &Digest) -> Result<Address> {
        let kind = self.kind().ok_or_else(|| single_keys::unknown_form(self.as_bytes()))?;
        tally::note_check();
        (kind.signer)(self.as_bytes(), digest)
    }

    /// The address that it says it is by, if it is of a kind that no chain accepts. Nothing is checked.
    pub(crate) fn signer_unfit_for_chains(&self) -> Option<Address> {
        match self.kind()?.on_chains {
            OnChains::Accepted => None,
            OnChains::Unknown { named_signer } => named_signer(self.as_bytes()),
        }
    }

    pub(crate) fn is_secp256k1(&self) -> bool {
        (secp256k1::KIND.has_form)(self.as_bytes())
    }

    fn kind(&self) -> Option<&'static Kind> {
        let bytes = self.as_bytes();
        single_keys::kind_of(bytes).or_else(|| (group::KIND.has_form)(bytes).then_some(&group::KIND))
    }
}
