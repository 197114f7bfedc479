use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Amount, Asset, Bookkeeper, Symbol};

/// An asset as it was at its first use.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AssetTerms {
    pub symbol: Symbol,
    pub decimals: u8,
    pub ledger: Bookkeeper,
    /// Deposits less withdrawals: the broker's side of the double entry, with its sign turned.
    pub issued: Amount,
}

impl AssetTerms {
    pub(crate) fn new(asset: &Asset) -> Self {
        Self { symbol: asset.symbol.clone(), decimals: asset.decimals, ledger: asset.ledger, issued: Amount::ZERO }
    }

    /// How much more can be issued. Bounding that bounds every balance.
    pub(crate) fn room(&self) -> Amount {
        Amount::largest(self.decimals).excess_over(self.issued)
    }

    /// How a configured asset departs from these terms, if it does.
    pub fn conflict(&self, configured: &Asset) -> Option<String> {
        let Self { symbol, decimals, ledger, .. } = self;
        if configured.ledger != *ledger {
            return Some(format!(
                r#"{symbol} is stored with ledger = "{ledger}", but configured with "{}""#,
                configured.ledger
            ));
        }
        (configured.decimals != *decimals).then(|| {
            format!("{symbol} is stored with decimals = {decimals}, but configured with {}", configured.decimals)
        })
    }
}

/// Every asset that has terms, whether or not a broker's configuration still lists it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UsedAssets {
    pub symbols: BTreeSet<Symbol>,
}
