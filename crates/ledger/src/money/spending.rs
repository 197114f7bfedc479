use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Amount, Limit, Reason, Refusal, Result, Symbol};

use super::add;

/// What a grant has spent: counters, never a sum over history.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spending {
    /// For every asset, listed or not, since a renewal may list it.
    used: BTreeMap<Symbol, Amount>,
}

impl Spending {
    /// The lifetime total in each asset.
    pub fn totals(&self) -> &BTreeMap<Symbol, Amount> {
        &self.used
    }

    /// What counts against `limit`.
    pub(crate) fn used(&self, limit: &Limit) -> Amount {
        self.used.get(&limit.asset).copied().unwrap_or_default()
    }

    pub(crate) fn has_exhausted(&self, limits: &[Limit]) -> bool {
        !limits.is_empty() && limits.iter().all(|limit| self.used(limit) >= limit.amount)
    }

    pub(super) fn check(&self, limits: &[Limit], asset: &Symbol, amount: Amount) -> Result<()> {
        let exceeded = |available| Refusal::shortfall(Reason::AllowanceExceeded, asset, amount, available);
        let Some(limit) = limits.iter().find(|limit| limit.asset == *asset) else {
            return Err(exceeded(Amount::ZERO).and("the key has no allowance for this asset"));
        };
        let available = limit.amount.excess_over(self.used(limit));
        if amount > available { Err(exceeded(available)) } else { Ok(()) }
    }

    pub(super) fn record(&mut self, asset: &Symbol, amount: Amount) -> Result<()> {
        add(self.used.entry(asset.clone()).or_default(), amount)
    }

    pub(super) fn reset(&mut self) {
        self.used.clear();
    }
}
