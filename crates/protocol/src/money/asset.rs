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
    /// 1 to 32 letters, digits, `.`, `_` or `-`.
    pub symbol: Symbol,
    /// From 0 to 36. It is fixed at the asset's first use, and a start with another value is refused. All balances of
    /// an asset together are at most 10^38 of its smallest unit.
    pub decimals: u8,
    /// The ERC-20 token that backs the asset, if there is a vault on that token's chain. `get_assets` shows it.
    /// Default: the zero address.
    #[serde(default)]
    pub token: Address,
    /// The token's chain. Default: `0`.
    #[serde(default)]
    pub chain_id: u64,
    /// With `"external"`, the operator keeps the balances, and the broker only the limits. It is fixed as `decimals`
    /// is. Default: `"internal"`.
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
