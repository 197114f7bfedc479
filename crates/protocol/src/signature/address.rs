use std::{fmt, str::FromStr};

use alloy_primitives::{hex, keccak256};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Names a wallet or a key. Written in EIP-55 case.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub(crate) alloy_primitives::Address);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error("an address is 0x and 40 hex digits")]
    Malformed,
    #[error("its mixed case fails the EIP-55 checksum, which suggests a typo")]
    Checksum,
}

impl Address {
    pub const ZERO: Self = Self(alloy_primitives::Address::ZERO);

    /// The address of a key: the last 20 bytes of the hash of its public identity.
    pub(crate) fn of_identity(identity: &[u8]) -> Self {
        Self(alloy_primitives::Address::from_word(keccak256(identity)))
    }

    /// Its 20 bytes.
    pub fn as_bytes(&self) -> &[u8; 20] {
        &self.0.0.0
    }
}

impl From<[u8; 20]> for Address {
    fn from(bytes: [u8; 20]) -> Self {
        Self(bytes.into())
    }
}

impl From<alloy_primitives::Address> for Address {
    fn from(address: alloy_primitives::Address) -> Self {
        Self(address)
    }
}

impl From<Address> for alloy_primitives::Address {
    fn from(address: Address) -> Self {
        address.0
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).ok_or(AddressError::Malformed)?;
        if digits.len() != 40 {
            return Err(AddressError::Malformed);
        }
        let address = Self::from(hex::decode_to_array::<_, 20>(digits).map_err(|_| AddressError::Malformed)?);
        let mixed_case =
            digits.bytes().any(|b| b.is_ascii_lowercase()) && digits.bytes().any(|b| b.is_ascii_uppercase());
        if mixed_case && !address.0.to_checksum_buffer(None).as_str().ends_with(digits) {
            return Err(AddressError::Checksum);
        }
        Ok(address)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.0.to_checksum_buffer(None).as_str())
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Serialize for Address {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(self.0.to_checksum_buffer(None).as_str())
        } else {
            self.0.serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserialize_text!(deserializer)
        } else {
            Deserialize::deserialize(deserializer).map(Self)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHECKSUMMED: &str = "0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAed";

    #[test]
    fn one_case_or_a_right_checksum_is_read() {
        for text in [CHECKSUMMED.to_owned(), CHECKSUMMED.to_lowercase(), CHECKSUMMED.to_uppercase()] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), CHECKSUMMED);
        }
    }

    #[test]
    fn a_typo_is_refused() {
        assert_eq!(CHECKSUMMED.replace("605", "650").parse::<Address>(), Err(AddressError::Checksum));
        for text in ["", "0x1234", &CHECKSUMMED[2..], &CHECKSUMMED.replace('5', "g"), &format!("0x{CHECKSUMMED}")] {
            assert_eq!(text.parse::<Address>(), Err(AddressError::Malformed), "{text}");
        }
    }
}
