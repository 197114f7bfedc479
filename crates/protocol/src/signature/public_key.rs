//! Keys that sign text, as they do to answer a nonce.

use std::{fmt, str::FromStr};

use alloy_primitives::{eip191_hash_message, hex};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use super::{Sign, Signature, bytes::invalid, ed25519, kind::OnChains, secp256k1};
use crate::{Address, Ed25519Key, Refusal, Result, SecretKey};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PublicKey {
    /// Signs by EIP-191.
    Secp256k1(Address),
    /// Signs the text itself.
    Ed25519([u8; 32]),
}

pub trait SignText: Send + Sync {
    /// What the broker checks its signatures with.
    fn public_key(&self) -> PublicKey;
    /// Signs `text` in the way of its [`PublicKey`].
    fn sign_text(&self, text: &str) -> Signature;
}

impl SignText for Ed25519Key {
    fn public_key(&self) -> PublicKey {
        PublicKey::Ed25519(self.public_bytes())
    }

    fn sign_text(&self, text: &str) -> Signature {
        self.sign_bytes(text.as_bytes()).to_vec().into()
    }
}

impl SignText for SecretKey {
    fn public_key(&self) -> PublicKey {
        PublicKey::Secp256k1(self.address())
    }

    fn sign_text(&self, text: &str) -> Signature {
        self.sign(&eip191_hash_message(text))
    }
}

impl PublicKey {
    /// The address that this key signs for.
    pub fn address(&self) -> Address {
        match self {
            Self::Secp256k1(address) => *address,
            Self::Ed25519(key) => ed25519::address_of(key),
        }
    }

    /// Reads a signature of this kind of key.
    pub fn read_signature(&self, text: &str) -> Result<Signature> {
        let (lengths, form): (&[usize], _) = match self {
            Self::Ed25519(_) => (&[64], "64 bytes, as base64url or hex"),
            Self::Secp256k1(_) => (&secp256k1::LENGTHS, "65 bytes, or 64 by EIP-2098, as hex"),
        };
        let bytes = decode(text).filter(|bytes| lengths.contains(&bytes.len()));
        bytes
            .map(Signature::from)
            .ok_or_else(|| Refusal::invalid_params("signature", format_args!("signature must be {form}")))
    }

    pub(crate) fn is_fit_for_chains(&self) -> bool {
        let kind = match self {
            Self::Secp256k1(_) => secp256k1::KIND,
            Self::Ed25519(_) => ed25519::KIND,
        };
        matches!(kind.on_chains, OnChains::Accepted)
    }

    pub(crate) fn verify_text(&self, text: &str, signature: &Signature) -> Result<()> {
        match self {
            Self::Ed25519(key) => ed25519::verify(key, text.as_bytes(), signature.as_bytes()),
            Self::Secp256k1(address) if signature.signer(&eip191_hash_message(text))? == *address => Ok(()),
            Self::Secp256k1(address) => Err(invalid(format_args!("{address} did not sign {text:?} by EIP-191"))),
        }
    }
}

impl FromStr for PublicKey {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = decode(text).unwrap_or_default();
        let key = match bytes.len() {
            20 => bytes.try_into().ok().map(|bytes: [u8; 20]| Self::Secp256k1(bytes.into())),
            32 => bytes.try_into().ok().map(Self::Ed25519),
            64 => secp256k1::address_of(&[[4].as_slice(), &bytes].concat()).map(Self::Secp256k1),
            _ => secp256k1::address_of(&bytes).map(Self::Secp256k1),
        };
        let forms = "public_key must be a secp256k1 key or address in hex, or an Ed25519 key in base64url or hex";
        key.ok_or_else(|| Refusal::invalid_params("public_key", forms))
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Secp256k1(address) => address.fmt(formatter),
            Self::Ed25519(key) => formatter.pad(&URL_SAFE_NO_PAD.encode(key)),
        }
    }
}

/// Hex, or base64url of an Ed25519 key's or signature's length, which no hex form has.
fn decode(text: &str) -> Option<Vec<u8>> {
    let unpadded = text.trim_end_matches('=');
    if matches!(unpadded.len(), 43 | 86) { URL_SAFE_NO_PAD.decode(unpadded).ok() } else { hex::decode(text).ok() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_a_key_names_the_same_address() {
        // The generator, whose private key is 1.
        let x = "79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798";
        let y = "483ada7726a3c4655da4fbfc0e1108a8fd17b448a68554199c47d08ffb10d4b8";
        let address = "0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf";
        for text in [format!("0x04{x}{y}"), format!("{x}{y}"), format!("02{x}"), address.into()] {
            assert_eq!(text.parse::<PublicKey>().unwrap().to_string(), address);
        }
        let key = PublicKey::Ed25519([0xfb; 32]);
        for text in [key.to_string(), format!("{key}="), "fb".repeat(32)] {
            assert_eq!(text.parse(), Ok(key));
        }
    }
}
