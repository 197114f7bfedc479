use std::fmt;

use serde::{Deserialize, Serialize};

use super::amount;
use crate::{Address, Amount, AmountError};

/// An asset's name, in lower case.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "String")]
pub struct Symbol(String);

impl Symbol {
    /// The symbol as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<String> for Symbol {
    fn from(mut text: String) -> Self {
        text.make_ascii_lowercase();
        Self(text)
    }
}

impl From<&str> for Symbol {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl fmt::Display for Symbol {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.0)
    }
}

/// An asset as the operator lists it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Asset {
    pub symbol: Symbol,
    pub decimals: u8,
    #[serde(default)]
    pub token: Address,
    #[serde(default)]
    pub chain_id: u64,
    #[serde(default)]
    pub ledger: Bookkeeper,
}

keywords! {
    /// Who keeps an asset's balances.
    #[derive(Default)]
    pub enum Bookkeeper {
        #[default]
        Broker = "internal",
        /// The broker keeps only the limits, and only holds can use the asset.
        Operator = "external",
    }
}

impl Asset {
    pub const MAX_DECIMALS: u8 = amount::PLACES;

    /// An asset whose balances the broker keeps, and that no token backs.
    pub fn new(symbol: &str, decimals: u8) -> Self {
        Self { symbol: symbol.into(), decimals, token: Address::ZERO, chain_id: 0, ledger: Bookkeeper::Broker }
    }

    /// Words the fault of an amount with this asset's own bounds.
    pub fn explain(&self, error: AmountError) -> String {
        let Self { symbol, decimals, .. } = self;
        match error {
            AmountError::TooPrecise(_) => format!("{} for {symbol}", AmountError::TooPrecise(*decimals)),
            AmountError::TooLarge => format!("{error} for {symbol}: at most {}", Amount::largest(*decimals)),
            AmountError::Malformed | AmountError::Comma | AmountError::Negative => error.to_string(),
        }
    }
}
