use std::fmt;

use alloy_primitives::{hex, keccak256};
use subtle::ConstantTimeEq;

use crate::signature::random_bytes;

/// The secret that admits the operator to the admin methods.
#[derive(Clone)]
pub struct AdminToken(String);

/// Shows that a caller presented the admin token.
#[derive(Clone, Copy, Debug)]
pub struct Operator(());

impl AdminToken {
    /// A token with this text. The broker judges its strength when it starts.
    pub fn new(secret: impl Into<String>) -> Self {
        Self(secret.into())
    }

    /// A token of 32 bytes of the operating system's randomness.
    pub fn random() -> Self {
        Self(hex::encode(random_bytes::<32>()))
    }

    /// The secret itself, for saving or sending.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// Gives the right to act as the operator if `presented` is this token. It takes the same time either way.
    pub fn admit(&self, presented: &str) -> Option<Operator> {
        // Hashing first keeps the comparison from showing the token's length.
        let matches = keccak256(&self.0).0.ct_eq(&keccak256(presented).0);
        (bool::from(matches) && !presented.is_empty()).then_some(Operator(()))
    }
}

impl fmt::Debug for AdminToken {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("AdminToken(..)")
    }
}
