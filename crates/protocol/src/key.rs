use std::{fmt, str::FromStr};

use alloy_primitives::{hex, keccak256};
use secp256k1::{Message, SECP256K1};

use crate::{Address, Digest, Signature};

/// Anything that can sign for an address.
pub trait Sign: Send + Sync {
    fn address(&self) -> Address;
    fn sign(&self, digest: &Digest) -> Signature;
}

/// A secp256k1 private key. It is wiped when dropped, and shows only its address.
#[derive(Clone)]
pub struct SecretKey {
    secret: k256::SecretKey,
    address: Address,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a private key is 32 bytes of hex, above zero and below the order of secp256k1")]
pub struct KeyError;

impl SecretKey {
    /// A fresh key from the operating system's randomness.
    pub fn random() -> Self {
        loop {
            if let Ok(key) = Self::from_bytes(&random_bytes::<32>()) {
                return key;
            }
        }
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, KeyError> {
        let public = secp256k1::SecretKey::from_byte_array(bytes.try_into().map_err(|_| KeyError)?)
            .map_err(|_| KeyError)?
            .public_key(SECP256K1);
        let secret = k256::SecretKey::from_slice(bytes).map_err(|_| KeyError)?;
        Ok(Self { secret, address: Address::of_identity(&public.serialize_uncompressed()[1..]) })
    }

    /// The secret itself, for saving.
    pub fn reveal(&self) -> String {
        hex::encode_prefixed(self.secret.to_bytes())
    }

    /// A secret for another `purpose`, from which this one cannot be worked out.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        keccak256([self.secret.to_bytes().as_slice(), purpose.as_bytes()].concat()).0
    }
}

impl Sign for SecretKey {
    fn address(&self) -> Address {
        self.address
    }

    fn sign(&self, digest: &Digest) -> Signature {
        let mut secret = secp256k1::SecretKey::from_byte_array(self.secret.to_bytes().into())
            .expect("the scalar was checked when the key was made");
        let (recovery_id, compact) =
            SECP256K1.sign_ecdsa_recoverable(Message::from_digest(digest.0), &secret).serialize_compact();
        secret.non_secure_erase();
        let v = if i32::from(recovery_id) & 1 == 0 { 27 } else { 28 };
        [compact.as_slice(), &[v]].concat().into()
    }
}

impl FromStr for SecretKey {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        Self::from_bytes(&hex::decode(text.trim()).map_err(|_| KeyError)?)
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("SecretKey").field(&self.address).finish()
    }
}

pub(crate) fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system provides randomness");
    bytes
}

#[cfg(test)]
mod tests {
    use k256::ecdsa::{RecoveryId, SigningKey};

    use super::*;

    #[test]
    fn a_known_key_has_its_known_address() {
        let key: SecretKey = format!("0x{:064x}", 1).parse().unwrap();
        assert_eq!(format!("{key:?}"), "SecretKey(0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf)");
        assert_eq!("00".repeat(32).parse::<SecretKey>().unwrap_err(), KeyError);
    }

    #[test]
    fn k256_and_libsecp256k1_agree() {
        for seed in 0..16u8 {
            let (key, digest) = (SecretKey::from_bytes(&keccak256([seed]).0).unwrap(), keccak256([seed, 1]));
            let (theirs, id): (_, RecoveryId) = SigningKey::from(&key.secret).sign_prehash_recoverable(&digest.0);
            let ours = key.sign(&digest);
            assert_eq!(ours.as_bytes(), [theirs.to_bytes().as_slice(), &[27 + id.to_byte()]].concat());
            assert_eq!(ours.signer(&digest), Ok(key.address()));

            let high_s = k256::ecdsa::Signature::from_scalars(theirs.r(), -theirs.s()).unwrap();
            let twin = Signature::from([high_s.to_bytes().as_slice(), &[id.to_byte() ^ 1]].concat());
            assert_eq!(twin.signer(&digest), Ok(key.address()));
        }
    }
}
