use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Amount, Symbol, methods::Allocation};

/// What a wallet holds, in every asset that it has ever held.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Balances {
    pub(super) wallet: Address,
    pub(super) amounts: BTreeMap<Symbol, Amount>,
    /// The number of the entry that last changed them.
    pub(super) as_of: u64,
}

impl Balances {
    pub fn wallet(&self) -> Address {
        self.wallet
    }

    pub fn as_of(&self) -> u64 {
        self.as_of
    }

    pub fn amount(&self, asset: &Symbol) -> Amount {
        self.amounts.get(asset).copied().unwrap_or_default()
    }

    pub fn rows(&self) -> Vec<Allocation> {
        self.amounts.iter().map(|(asset, &amount)| Allocation { asset: asset.clone(), amount }).collect()
    }
}
