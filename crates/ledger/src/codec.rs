//! The stored form of entries and records: MessagePack, with structs as arrays and variants by name.
//!
//! Old data stays readable as long as fields are only appended, with `#[serde(default)]`, and no variant is renamed.

use std::io;

use serde::{Serialize, de::DeserializeOwned};

pub type DecodeError = rmp_serde::decode::Error;

pub fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    encode_sized(value, 128)
}

pub(crate) fn encode_sized<T: Serialize>(value: &T, capacity: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(capacity);
    rmp_serde::encode::write(&mut bytes, value).expect("stored types always serialise, and a Vec takes any write");
    bytes
}

/// How long [`encode`] would make it.
pub(crate) fn size<T: Serialize>(value: &T) -> usize {
    let mut counter = Counter(0);
    rmp_serde::encode::write(&mut counter, value).expect("stored types always serialise, and a count takes any write");
    counter.0
}

struct Counter(usize);

impl io::Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    rmp_serde::from_slice(bytes)
}
