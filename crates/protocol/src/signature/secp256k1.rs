use std::{fmt, str::FromStr};

use alloy_primitives::{hex, keccak256};
use secp256k1::{
    Message, SECP256K1,
    ecdsa::{RecoverableSignature, RecoveryId},
};

use super::{
    Sign,
    bytes::invalid,
    kind::{Kind, OnChains},
    random_bytes,
};
use crate::{Address, Digest, Result, Signature};

/// r, s and v; or, by EIP-2098, r and s with v in the top bit of s.
pub(super) const LENGTHS: [usize; 2] = [65, 64];

pub(super) const KIND: Kind =
    Kind { has_form: |bytes| LENGTHS.contains(&bytes.len()), signer: recover, on_chains: OnChains::Accepted };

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

    /// The key with this secret, of 32 bytes.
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

/// The address of a public key in SEC 1 form, compressed or not.
pub(super) fn address_of(public_key: &[u8]) -> Option<Address> {
    Some(Address::of_identity(&secp256k1::PublicKey::from_slice(public_key).ok()?.serialize_uncompressed()[1..]))
}

/// Both values of `s` are taken, as hardware signers make either. Nothing is keyed on a signature's bytes.
fn recover(bytes: &[u8], digest: &Digest) -> Result<Address> {
    let (&(mut compact), rest) = bytes.split_first_chunk::<64>().ok_or_else(|| invalid("r and s are cut short"))?;
    let v = rest.first().copied().unwrap_or_else(|| {
        let parity = compact[32] >> 7;
        compact[32] &= 0x7f;
        parity
    });
    let recovery_id = match v {
        0 | 27 => RecoveryId::Zero,
        1 | 28 => RecoveryId::One,
        _ => return Err(invalid(format_args!("v is {v}; it must be 27, 28, 0 or 1"))),
    };
    let key = RecoverableSignature::from_compact(&compact, recovery_id)
        .and_then(|signature| SECP256K1.recover_ecdsa(Message::from_digest(digest.0), &signature))
        .map_err(|_| invalid("r and s name no secp256k1 key"))?;
    Ok(Address::of_identity(&key.serialize_uncompressed()[1..]))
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

            let mut short = ours.as_bytes()[..64].to_vec();
            short[32] |= id.to_byte() << 7;
            assert_eq!(Signature::from(short).signer(&digest), Ok(key.address()));

            let high_s = k256::ecdsa::Signature::from_scalars(theirs.r(), -theirs.s()).unwrap();
            let twin = Signature::from([high_s.to_bytes().as_slice(), &[id.to_byte() ^ 1]].concat());
            assert_eq!(twin.signer(&digest), Ok(key.address()));
        }
    }
}
