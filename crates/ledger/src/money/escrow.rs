//! The money of a hold.

use valetkey_protocol::{
    Amount, Bookkeeper, Result,
    methods::{Allocation, HoldStatus, TransactionType},
};

use super::Destination;
use crate::{
    Charge,
    authority::Authority,
    draft::Draft,
    records::{Grant, Hold},
    state::damaged,
};

impl Draft<'_> {
    /// Takes a new hold's amount from its key's allowance and, if the broker keeps the asset, from the payer.
    pub(crate) fn reserve(&mut self, authority: &Authority, hold: &Hold) -> Result<()> {
        let to = Destination { account: hold.account(), recipients: &[hold.payee] };
        match hold.ledger {
            Bookkeeper::Broker => {
                let sum = Allocation { asset: hold.asset.clone(), amount: hold.amount };
                self.pay(authority, TransactionType::EscrowLock, to, &[sum])?;
            }
            Bookkeeper::Operator => self.debit(authority, to, &[(hold.asset.clone(), hold.amount)].into())?,
        }
        self.put(hold.clone());
        Ok(())
    }

    /// Pays the payee `settled`. The rest was never spent, so it returns to the payer and to the key's allowance.
    pub(crate) fn resolve(&mut self, hold: Hold, status: HoldStatus, settled: Amount) -> Result<Hold> {
        let rest = hold.amount.checked_sub(settled).filter(|_| hold.status == HoldStatus::Pending);
        let rest = rest.ok_or_else(|| damaged("a hold would pay out more than it holds"))?;
        for (wallet, amount) in [(hold.payee, settled), (hold.payer, rest)] {
            if hold.ledger == Bookkeeper::Broker && !amount.is_zero() {
                self.book(TransactionType::EscrowUnlock, hold.account(), wallet.into(), &hold.asset, amount)?;
            }
        }
        if let Some(grant_id) = hold.grant_id.filter(|_| !rest.is_zero()) {
            let mut grant: Grant = self.state().require(grant_id)?;
            if grant.spending.refund(&hold.asset, rest, hold.id, hold.created_at) {
                self.books.charges.push(Charge::Returned { grant: grant_id, asset: hold.asset.clone(), amount: rest });
            }
            self.put(grant);
        }
        let hold = Hold { status, settled, ..hold };
        self.put(hold.clone());
        Ok(hold)
    }
}
