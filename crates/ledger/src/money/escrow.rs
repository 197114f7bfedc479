//! The money of a hold or a withdrawal.

use valetkey_protocol::{
    Address, Amount, Bookkeeper, Result,
    chain::Origin,
    methods::{Allocation, CreateHold, HoldStatus, Method, TransactionType, Withdraw, WithdrawalStatus},
};

use super::{Outflow, Spent};
use crate::{
    authority::Authority,
    damage::damaged,
    draft::Draft,
    records::{Hold, Withdrawal},
};

impl Draft<'_> {
    /// Takes a new hold's amount from its key's allowance and, if the broker keeps the asset, from the payer.
    pub(crate) fn reserve_hold(&mut self, authority: &Authority, hold: &Hold) -> Result<()> {
        let to = Outflow { method: CreateHold::NAME, account: hold.account(), recipients: &[hold.payee] };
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
    pub(crate) fn resolve_hold(&mut self, hold: Hold, status: HoldStatus, settled: Amount) -> Result<Hold> {
        let rest = hold.amount.checked_sub(settled).filter(|_| hold.status == HoldStatus::Pending);
        let rest = rest.ok_or_else(|| damaged("a hold would pay out more than it holds"))?;
        for (wallet, amount) in [(hold.payee, settled), (hold.payer, rest)] {
            if hold.ledger == Bookkeeper::Broker && !amount.is_zero() {
                self.book(TransactionType::EscrowUnlock, hold.account(), wallet.into(), &hold.asset, amount)?;
            }
        }
        if let Some(grant_id) = hold.grant_id.filter(|_| !rest.is_zero()) {
            self.return_to_key(grant_id, &hold.asset, rest, Spent { entry: hold.id, at: Some(hold.created_at) })?;
        }
        let hold = Hold { status, settled, ..hold };
        self.put(hold.clone());
        Ok(hold)
    }

    /// Takes a new withdrawal's amount from its key's allowance and from the wallet.
    pub(crate) fn lock_withdrawal(&mut self, authority: &Authority, withdrawal: &Withdrawal) -> Result<()> {
        let to =
            Outflow { method: Withdraw::NAME, account: withdrawal.account(), recipients: &[withdrawal.voucher.to] };
        let sum = Allocation { asset: withdrawal.asset.clone(), amount: withdrawal.amount };
        self.pay(authority, TransactionType::EscrowLock, to, &[sum])?;
        self.put(withdrawal.clone());
        Ok(())
    }

    /// The vault has paid it, so the money leaves the ledger.
    pub(crate) fn record_payout(&mut self, withdrawal: Withdrawal, origin: Origin) -> Result<()> {
        self.empty_escrow(&withdrawal, TransactionType::Withdrawal, self.rules.context.broker)?;
        self.books.note_origin(origin);
        self.put(Withdrawal { status: WithdrawalStatus::Paid, tx_hash: Some(origin.tx_hash), ..withdrawal });
        Ok(())
    }

    /// The vault never will pay it, so the money returns to the wallet and to the key's allowance.
    pub(crate) fn lapse_withdrawal(&mut self, withdrawal: Withdrawal) -> Result<()> {
        self.empty_escrow(&withdrawal, TransactionType::EscrowUnlock, withdrawal.wallet())?;
        if let Some(grant_id) = withdrawal.grant_id {
            let spent = Spent { entry: withdrawal.id, at: Some(withdrawal.created_at) };
            self.return_to_key(grant_id, &withdrawal.asset, withdrawal.amount, spent)?;
        }
        self.put(Withdrawal { status: WithdrawalStatus::Lapsed, ..withdrawal });
        Ok(())
    }

    fn empty_escrow(&mut self, withdrawal: &Withdrawal, kind: TransactionType, to: Address) -> Result<()> {
        if !withdrawal.is_pending() {
            return Err(damaged("a withdrawal would resolve twice"));
        }
        self.book(kind, withdrawal.account(), to.into(), &withdrawal.asset, withdrawal.amount).map(drop)
    }
}
