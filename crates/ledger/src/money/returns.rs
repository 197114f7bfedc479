//! Budget going back to a key, when money that it spent comes back.

use std::sync::Arc;

use valetkey_protocol::{Amount, Result, Symbol};

use super::{Spending, Spent};
use crate::{
    Charge,
    draft::Draft,
    records::{Grant, WalletLimits},
};

impl Draft<'_> {
    /// Gives `amount` back to a key, to its ancestors and to the wallet's limits, wherever it still counts.
    pub(crate) fn return_to_key(&mut self, grant_id: u64, asset: &Symbol, amount: Amount, spent: Spent) -> Result<()> {
        let grant = self.state().require_view::<Grant>(grant_id)?;
        for grant in [grant.clone()].into_iter().chain(grant.ancestors(self)?) {
            let mut grant = Arc::unwrap_or_clone(grant);
            self.give_back(grant.id, &mut grant.spending, asset, amount, spent);
            self.put(grant);
        }
        // Limits that were set later were not charged.
        if let Some(limits) = WalletLimits::in_force(self, grant.wallet)?.filter(|limits| limits.id < spent.entry) {
            let mut limits = Arc::unwrap_or_clone(limits);
            self.give_back(limits.id, &mut limits.spending, asset, amount, spent);
            self.put(limits);
        }
        Ok(())
    }

    fn give_back(&mut self, id: u64, spending: &mut Spending, asset: &Symbol, amount: Amount, spent: Spent) {
        spending.refund(asset, amount, spent);
        if spending.has_in_total(asset, spent.entry) {
            self.books.charges.push(Charge::Returned { grant: id, asset: asset.clone(), amount });
        }
    }
}
