use std::fmt::Display;

use crate::{Address, Asset, Limits, Reason, Refusal, Result, Symbol, excerpt};

/// What must be known about a broker to judge the shape of a request to it.
#[derive(Clone, Debug)]
pub struct Context {
    pub broker: Address,
    pub assets: Vec<Asset>,
    pub limits: Limits,
}

impl Context {
    /// The listed asset that `field` names.
    pub fn asset(&self, field: impl Display, symbol: &Symbol) -> Result<&Asset> {
        self.assets.iter().find(|asset| asset.symbol == *symbol).ok_or_else(|| {
            let supported = self.assets.iter().map(|asset| asset.symbol.as_str()).collect::<Vec<_>>().join(", ");
            let hint = format_args!("{field} is {:?}; supported: {supported}", excerpt(symbol.as_str()));
            Reason::UnsupportedAsset.because(hint).at(&field.to_string())
        })
    }

    /// The broker's answers look like signed requests, so its address can take no part in one.
    pub fn refuse_broker(&self, field: &str, address: Address) -> Result<()> {
        if address == self.broker {
            return Err(Refusal::invalid_params(field, format_args!("{field} is the broker's own address")));
        }
        Ok(())
    }
}
