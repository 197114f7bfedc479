use std::{fmt, str::FromStr};

use alloy_primitives::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Address, AddressError, Digest};

/// Where money can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Account {
    /// A wallet or, as the other side of deposits and withdrawals, the broker.
    Wallet(Address),
    /// Money set aside under a 32-byte id, such as an app session's.
    Pot(Digest),
}

impl Account {
    /// Its address, unless it is a pot.
    pub fn wallet(self) -> Option<Address> {
        if let Self::Wallet(address) = self { Some(address) } else { None }
    }
}

impl From<Address> for Account {
    fn from(address: Address) -> Self {
        Self::Wallet(address)
    }
}

impl From<Digest> for Account {
    fn from(id: Digest) -> Self {
        Self::Pot(id)
    }
}

impl FromStr for Account {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        text.parse().map(Self::Pot).or_else(|_| text.parse().map(Self::Wallet))
    }
}

impl fmt::Display for Account {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wallet(address) => address.fmt(formatter),
            Self::Pot(id) => id.fmt(formatter),
        }
    }
}

impl Serialize for Account {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Wallet(address) => address.serialize(serializer),
            Self::Pot(id) => id.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Account {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = Bytes::deserialize(deserializer)?;
        let wallet = <[u8; 20]>::try_from(&bytes[..]).map(|bytes| Self::Wallet(bytes.into()));
        wallet.or_else(|_| Digest::try_from(&bytes[..]).map(Self::Pot)).map_err(de::Error::custom)
    }
}
