//! Moving money into a pot, between its shares, and out of it.

use std::collections::BTreeMap;

use valetkey_protocol::{
    Amount, Digest, Reason, Result, Symbol,
    methods::{Allocation, Share, TransactionType},
};

use super::{Outflow, Pot, debit::Amounts, pot::amount_in, total::add};
use crate::{authority::Authority, damage::damaged, draft::Draft, records::Grant};

impl Draft<'_> {
    /// Cuts each cover down to its wallet's share. Before every step, so that money which has left the share covers
    /// none that comes later.
    pub(crate) fn trim_covers(&self, pot: &mut Pot) -> Result<()> {
        let shares: BTreeMap<_, _> = pot.shares.iter().map(|it| ((it.participant, &it.asset), it.amount)).collect();
        for cover in &mut pot.covers {
            let wallet =
                cover.wallet.map_or_else(|| self.state().require_view::<Grant>(cover.grant).map(|it| it.wallet), Ok)?;
            cover.amount = cover.amount.min(shares.get(&(wallet, &cover.asset)).copied().unwrap_or_default());
            cover.wallet = Some(wallet);
        }
        pot.covers.retain(|cover| !cover.amount.is_zero());
        Ok(())
    }

    /// Gives each of `shares` a row in the pot, so that a share of zero shows too.
    pub(crate) fn name_shares(&mut self, pot: &mut Pot, shares: &[Share]) -> Result<()> {
        for share in shares {
            self.use_asset(&share.asset)?;
            pot.share_mut(share.participant, &share.asset);
        }
        Ok(())
    }

    /// Moves money from the authority's wallet into its share.
    pub(crate) fn fund_pot(
        &mut self,
        to: Outflow<'_>,
        pot: &mut Pot,
        authority: &Authority,
        sums: &[Allocation],
    ) -> Result<()> {
        self.pay(authority, TransactionType::AppDeposit, to, sums)?;
        for Allocation { asset, amount } in sums {
            add(pot.share_mut(authority.wallet(), asset), *amount)?;
            for grant in authority.lineage() {
                pot.adjust_cover(grant, asset, *amount, Amount::ZERO)?;
            }
        }
        Ok(())
    }

    /// Returns part of a share to its wallet.
    pub(crate) fn redeem_share(&mut self, id: Digest, pot: &mut Pot, part: &Share) -> Result<()> {
        let left = pot.held(part.participant, &part.asset).checked_sub(part.amount);
        *pot.share_mut(part.participant, &part.asset) = left.ok_or_else(|| damaged("a share would be overdrawn"))?;
        self.pay_from_pot(id, part)
    }

    /// Returns every share to its wallet.
    pub(crate) fn pay_out_pot(&mut self, id: Digest, pot: &mut Pot) -> Result<()> {
        if std::mem::replace(&mut pot.is_paid_out, true) {
            return Err(damaged("a pot would be paid out twice"));
        }
        pot.covers.clear();
        pot.shares.iter().try_for_each(|share| self.pay_from_pot(id, share))
    }

    fn pay_from_pot(&mut self, id: Digest, Share { participant, asset, amount }: &Share) -> Result<()> {
        if !amount.is_zero() {
            // Paid to the broker, it would leave the ledger as a withdrawal does.
            self.rules.context.refuse_broker("allocations", *participant)?;
            self.book(TransactionType::AppWithdrawal, id.into(), (*participant).into(), asset, *amount)?;
        }
        Ok(())
    }

    /// Replaces the whole split with one of the same totals, charging each voting key for losses beyond its cover.
    pub(crate) fn redistribute(
        &mut self,
        to: Outflow<'_>,
        pot: &mut Pot,
        split: &[Share],
        voters: &[&Authority],
    ) -> Result<()> {
        let assets = check_same_totals(&pot.shares, split)?;
        for voter in voters {
            let wallet = voter.wallet();
            let mut parts = Vec::new();
            let mut most = Amounts::new();
            for grant in voter.lineage() {
                let mut uncovered = Amounts::new();
                for asset in &assets {
                    let before = pot.held(wallet, asset);
                    let after = amount_in(split, wallet, asset);
                    let loss = pot.adjust_cover(grant, asset, after.excess_over(before), before.excess_over(after))?;
                    if !loss.is_zero() {
                        uncovered.insert(asset.clone(), loss);
                        most.entry(asset.clone()).and_modify(|most| *most = loss.max(*most)).or_insert(loss);
                    }
                }
                parts.push(uncovered);
            }
            if !most.is_empty() {
                self.debit_unevenly(voter, to, &most, |level| &parts[level]).map_err(|it| {
                    it.and(format_args!("this state loses more of {wallet}'s share than its key put in or won"))
                        .about(wallet)
                })?;
            }
        }
        pot.shares.iter_mut().for_each(|share| share.amount = Amount::ZERO);
        for share in split {
            *pot.share_mut(share.participant, &share.asset) = share.amount;
        }
        Ok(())
    }
}

fn totals(shares: &[Share]) -> Result<BTreeMap<Symbol, Amount>> {
    let mut totals = BTreeMap::new();
    for share in shares.iter().filter(|share| !share.amount.is_zero()) {
        add(totals.entry(share.asset.clone()).or_default(), share.amount)?;
    }
    Ok(totals)
}

/// Gives the assets that the pot holds.
fn check_same_totals(before: &[Share], after: &[Share]) -> Result<Vec<Symbol>> {
    let before = totals(before)?;
    let after = totals(after)?;
    match before.keys().chain(after.keys()).find(|asset| before.get(asset) != after.get(asset)) {
        Some(asset) => {
            let [held, allocated] = [&before, &after].map(|totals| totals.get(asset).copied().unwrap_or_default());
            let hint = format_args!("the pot holds {held} {asset}, but {allocated} is allocated");
            Err(Reason::Unbalanced.because(hint).with(|details| details.asset = Some(asset.clone())))
        }
        None => Ok(before.into_keys().collect()),
    }
}
