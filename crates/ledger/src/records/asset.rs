use serde::{Deserialize, Serialize};
use valetkey_protocol::{Amount, Asset, Symbol};

/// An asset as it was at its first use.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AssetTerms {
    pub symbol: Symbol,
    pub decimals: u8,
    /// Deposits less withdrawals: the broker's side of the double entry, with its sign turned.
    pub issued: Amount,
}

impl AssetTerms {
    pub(crate) fn new(asset: &Asset) -> Self {
        Self { symbol: asset.symbol.clone(), decimals: asset.decimals, issued: Amount::ZERO }
    }

    /// How a configured asset departs from these terms, if it does.
    pub fn conflict(&self, configured: &Asset) -> Option<String> {
        let Self { symbol, decimals, .. } = self;
        (configured.decimals != *decimals).then(|| {
            format!("{symbol} is stored with decimals = {decimals}, but configured with {}", configured.decimals)
        })
    }
}
