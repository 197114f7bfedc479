//! What becomes of spending when the limits on it, or the ledger's time, change.

use valetkey_protocol::{Address, Limit, Result};

use super::Spending;
use crate::{
    Charge,
    draft::Draft,
    records::{Grant, WalletLimits},
};

impl Draft<'_> {
    /// After the ledger's time was set back: what `grant` spent later counts as spent now.
    pub(crate) fn rewind_spending(&mut self, grant: &Grant) {
        let mut spending = grant.spending.clone();
        spending.rewind(self.now);
        if spending != grant.spending {
            self.put(Grant { spending, ..grant.clone() });
        }
    }

    /// After the ledger's time was set back: what `limits` counted later counts as spent now.
    pub(crate) fn rewind_wallet_limits(&mut self, limits: &WalletLimits) {
        let mut rewound = limits.clone();
        rewound.spending.rewind(self.now);
        if rewound != *limits {
            self.put(rewound);
        }
    }

    /// Puts `limits` over all keys of `wallet`, with what the earlier ones have counted. An empty list forgets that.
    pub(crate) fn limit_wallet(&mut self, wallet: Address, limits: Vec<Limit>) -> Result<WalletLimits> {
        let (id, mut spending) = match WalletLimits::in_force(self, wallet)?.filter(|_| !limits.is_empty()) {
            Some(earlier) => (earlier.id, earlier.spending.clone()),
            None => (self.new_id(), Spending::default()),
        };
        spending.open_windows(&limits, self.head.next)?;
        let limits = WalletLimits { wallet, id, limits, spending };
        self.put(limits.clone());
        Ok(limits)
    }

    /// The spending that a key starts new `limits` with. It keeps its windows, and its lifetime totals too unless
    /// the earlier terms have run out.
    pub(crate) fn carry_over(&mut self, earlier: Option<&Grant>, limits: &[Limit]) -> Result<Spending> {
        let mut spending = earlier.map(|earlier| earlier.spending.clone()).unwrap_or_default();
        if let Some(lapsed) = earlier.filter(|earlier| earlier.expires_at <= self.now) {
            spending.reset(self.head.next);
            self.books.charges.push(Charge::Reset { grant: lapsed.id });
        }
        spending.open_windows(limits, self.head.next)?;
        Ok(spending)
    }
}
