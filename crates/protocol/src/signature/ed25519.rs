//! Ed25519: `01`, the public key, and the signature.

use std::fmt;

use ed25519_dalek::{Signer, SigningKey, VerifyingKey};

use super::{
    Sign, Signature,
    bytes::invalid,
    kind::{Kind, OnChains},
    random_bytes,
};
use crate::{Address, Digest, Result};

const TAG: u8 = 0x01;
const LENGTH: usize = 1 + 32 + 64;

pub(super) const KIND: Kind = Kind {
    has_form: |bytes| bytes.len() == LENGTH && bytes[0] == TAG,
    signer,
    on_chains: OnChains::Unknown { named_signer: |bytes| bytes.get(1..)?.first_chunk().map(address_of) },
};

/// An Ed25519 private key. It is wiped when dropped, and shows only its address.
#[derive(Clone)]
pub struct Ed25519Key(SigningKey);

impl Ed25519Key {
    /// A fresh key from the operating system's randomness.
    pub fn random() -> Self {
        Self::from_seed(&random_bytes())
    }

    /// The key that RFC 8032 derives from these bytes.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    /// The public key.
    pub fn public_bytes(&self) -> [u8; 32] {
        self.0.verifying_key().to_bytes()
    }

    pub(super) fn sign_bytes(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign(message).to_bytes()
    }
}

impl Sign for Ed25519Key {
    fn address(&self) -> Address {
        address_of(&self.public_bytes())
    }

    fn sign(&self, digest: &Digest) -> Signature {
        [[TAG].as_slice(), &self.public_bytes(), &self.sign_bytes(digest.as_slice())].concat().into()
    }
}

impl fmt::Debug for Ed25519Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Ed25519Key").field(&self.address()).finish()
    }
}

pub(super) fn address_of(public_key: &[u8; 32]) -> Address {
    Address::of_identity(&[[TAG].as_slice(), public_key].concat())
}

fn signer(bytes: &[u8], digest: &Digest) -> Result<Address> {
    let (public_key, signature) =
        bytes.get(1..).and_then(<[u8]>::split_first_chunk).ok_or_else(|| invalid("the Ed25519 key is cut short"))?;
    verify(public_key, digest.as_slice(), signature).map(|()| address_of(public_key))
}

/// Strict, because anyone could sign for a key of small order.
pub(super) fn verify(public_key: &[u8; 32], message: &[u8], signature: &[u8]) -> Result<()> {
    let key = VerifyingKey::from_bytes(public_key).map_err(|_| invalid("the Ed25519 key is not on the curve"))?;
    if key.is_weak() {
        return Err(invalid("the Ed25519 key is of small order"));
    }
    let verdict = ed25519_dalek::Signature::from_slice(signature).and_then(|it| key.verify_strict(message, &it));
    verdict.map_err(|_| invalid("the Ed25519 signature is not over this message"))
}

#[cfg(test)]
mod tests {
    use alloy_primitives::hex;

    use super::*;

    /// Tests 1 to 3 of RFC 8032, section 7.1.
    #[test]
    fn the_rfc_vectors_hold() {
        for (seed, public_key, message, signature) in [
            (
                "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60",
                "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a",
                "",
                "e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155\
                 5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b",
            ),
            (
                "4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb",
                "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
                "72",
                "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da\
                 085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00",
            ),
            (
                "c5aa8df43f9f837bedb7442f31dcb7b166d38535076f094b85ce3a2e0b4458f7",
                "fc51cd8e6218a1a38da47ed00230f0580816ed13ba3303ac5deb911548908025",
                "af82",
                "6291d657deec24024827e69c3abe01a30ce548a284743a445e3680d7db5ac3ac\
                 18ff9b538d16f290ae67f760984dc6594a7c15e9716ed28dc027beceea1ec40a",
            ),
        ] {
            let key = Ed25519Key::from_seed(&hex::decode_to_array(seed).unwrap());
            let [message, signature] = [message, signature].map(|text| hex::decode(text).unwrap());
            assert_eq!(hex::encode(key.public_bytes()), public_key);
            assert_eq!(key.0.sign(&message).to_bytes().as_slice(), signature);
            assert_eq!(verify(&key.public_bytes(), &message, &signature), Ok(()));
            assert!(verify(&key.public_bytes(), b"another", &signature).is_err());
        }
    }

    #[test]
    fn a_key_that_anyone_can_sign_for_is_refused() {
        let neutral = Digest::right_padding_from(&[1]).0;
        let forgery = Signature::from([[TAG].as_slice(), &neutral, &neutral, &[0; 32]].concat());
        assert!(forgery.signer(&Digest::ZERO).unwrap_err().message.contains("small order"));
    }
}
