//! Payments that were received, and money and budget going back.

use valetkey_protocol::{Power, Reason};

use super::{Actor, Model, Verdict, require};

/// A payment in one asset, or the settlement of a hold.
#[derive(Clone)]
pub struct Receipt {
    pub payee: usize,
    /// What has not been refunded.
    pub left: u64,
    pub(super) source: Source,
}

/// Whose money it was, and which spends it is part of.
#[derive(Clone)]
pub(super) struct Source {
    payer: usize,
    asset: usize,
    /// Each grant, and the place in its `spends`.
    charged: Vec<(usize, usize)>,
    /// Which of the payer's own budgets, and the place in its `spends`.
    charged_to_wallet: Option<(usize, usize)>,
}

impl Model {
    /// Of the debit that `actor` has just made.
    pub(super) fn source(&self, payer: usize, actor: Actor, asset: usize) -> Source {
        let charged =
            self.lineage(actor).into_iter().map(|it| (it, self.grants[it].budget.last_spend(asset))).collect();
        let in_force = self.wallet_budgets[payer].iter().enumerate().next_back().filter(|_| actor.is_some());
        let charged_to_wallet = in_force.map(|(number, budget)| (number, budget.last_spend(asset)));
        Source { payer, asset, charged, charged_to_wallet }
    }

    pub(super) fn give_back(&mut self, source: Source, amount: u64) {
        self.balances[source.payer][source.asset] += amount;
        source.charged.into_iter().for_each(|(grant, spend)| self.grants[grant].budget.spends[spend].amount -= amount);
        if let Some((number, spend)) = source.charged_to_wallet {
            self.wallet_budgets[source.payer][number].spends[spend].amount -= amount;
        }
    }

    pub(super) fn refund(&mut self, wallet: usize, actor: Actor, receipt: usize, amount: u64) -> Verdict {
        let Receipt { payee, left, source } = self.receipts[receipt].clone();
        self.require_power(actor, Power::Refund)?;
        require(payee == wallet, Reason::UnknownPayment)?;
        self.receipts[receipt].left = left.checked_sub(amount).ok_or(Reason::InvalidAmount)?;
        self.debit(wallet, actor, &[(source.asset, amount)])?;
        self.give_back(source, amount);
        Ok(())
    }
}
