//! The one door through which a wallet's money leaves it.

use std::{cmp::Reverse, collections::BTreeMap, sync::Arc};

use valetkey_protocol::{
    Account, Address, Amount, Reason, Refusal, Result, Symbol, Timestamp,
    methods::{Allocation, BatchItem, Method, TransactionType, Transfer},
};

use super::{Balances, total::add};
use crate::{
    Charge, Debit, Movement, Spender,
    authority::{Authority, Holder},
    draft::Draft,
    records::{Grant, Spending, WalletLimits},
};

pub(super) type Amounts = BTreeMap<Symbol, Amount>;

/// How money leaves a wallet, and where it goes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outflow<'a> {
    /// The method that hooks are told of.
    pub(crate) method: &'static str,
    pub(crate) account: Account,
    /// The wallets that can come to own the money.
    pub(crate) recipients: &'a [Address],
}

impl Draft<'_> {
    /// Pays `allocations` out of the authority's wallet, judging the key's limits and then the funds.
    pub(crate) fn pay(
        &mut self,
        authority: &Authority,
        kind: TransactionType,
        to: Outflow<'_>,
        allocations: &[Allocation],
    ) -> Result<Vec<Movement>> {
        let totals = self.totals(allocations.iter().map(|it| (&it.asset, it.amount)))?;
        let balances = Balances::of(self, authority.wallet())?;
        self.debit(authority, to, &totals).map_err(|refusal| match lacking(&balances, &totals) {
            // Clearnode judges a stake's funds first, and its clients look for that.
            Some((asset, _)) if kind == TransactionType::AppDeposit && refusal.reason == Reason::AllowanceExceeded => {
                let balance = balances.amount(asset);
                refusal
                    .and(format_args!("the wallet's balance of {balance} {asset} is too little as well"))
                    .with(|it| it.balance = Some(balance))
            }
            _ => refusal,
        })?;
        check_funds(&balances, &totals)?;
        allocations
            .iter()
            .map(|it| self.book(kind, authority.wallet().into(), to.account, &it.asset, it.amount))
            .collect()
    }

    /// Makes transfers to many payees as one debit, so the key's limits and then the funds are judged by the totals.
    pub(crate) fn pay_each(&mut self, authority: &Authority, items: &[BatchItem]) -> Result<Vec<Movement>> {
        let totals = self.totals(items.iter().map(|it| (&it.asset, it.amount)))?;
        let payees: Vec<Address> = items.iter().map(|it| it.destination).collect();
        self.charge_lineage(authority, &payees, |_| &totals)?;
        check_funds(&*Balances::of(self, authority.wallet())?, &totals)?;
        if !self.rules.hooks.is_empty() {
            // A hook that knows nothing of batches then still sees each payee, and never less than leaves the wallet.
            for (payee, share) in shares(items)? {
                let to = Outflow { method: Transfer::NAME, account: payee.into(), recipients: &[payee] };
                self.books.debits.push(Debit { share, ..self.debit_for_hooks(authority, to, &totals) });
            }
        }
        let payer = authority.wallet().into();
        let book =
            |it: &BatchItem| self.book(TransactionType::Transfer, payer, it.destination.into(), &it.asset, it.amount);
        items.iter().map(book).collect()
    }

    fn totals<'a>(&mut self, sums: impl Iterator<Item = (&'a Symbol, Amount)>) -> Result<Amounts> {
        let mut totals = Amounts::new();
        for (asset, amount) in sums {
            if !totals.contains_key(asset) {
                self.use_asset(asset)?;
            }
            add(totals.entry(asset.clone()).or_default(), amount)?;
        }
        Ok(totals)
    }

    /// Checks the limits of the signer, of each ancestor and of their wallet, and charges them all.
    pub(super) fn debit(&mut self, authority: &Authority, to: Outflow<'_>, amounts: &Amounts) -> Result<()> {
        self.debit_unevenly(authority, to, amounts, |_| amounts)
    }

    /// A debit in which each level of the lineage, from 0, has its own part of `amounts` to bear.
    pub(super) fn debit_unevenly<'a>(
        &mut self,
        authority: &Authority,
        to: Outflow<'_>,
        amounts: &Amounts,
        part_of: impl Fn(usize) -> &'a Amounts,
    ) -> Result<()> {
        self.charge_lineage(authority, to.recipients, part_of)?;
        if !self.rules.hooks.is_empty() {
            self.books.debits.push(self.debit_for_hooks(authority, to, amounts));
        }
        Ok(())
    }

    fn charge_lineage<'a>(
        &mut self,
        authority: &Authority,
        recipients: &[Address],
        part_of: impl Fn(usize) -> &'a Amounts,
    ) -> Result<()> {
        authority.permit_recipients(recipients)?;
        let levels = authority.lineage().enumerate().filter(|(level, _)| !part_of(*level).is_empty());
        let levels = levels.map(|(level, grant)| Ok((level, self.state().require::<Grant>(grant.id)?)));
        let levels = levels.collect::<Result<Vec<_>>>()?;
        // The wallet's limits stand above the topmost key, and bear what that does.
        let topmost_part = authority.lineage().count().checked_sub(1).map(&part_of).filter(|part| !part.is_empty());
        let over_all = match topmost_part {
            Some(part) => WalletLimits::in_force(self, authority.wallet())?.map(|limits| (limits, part)),
            None => None,
        };

        let refusals = levels.iter().filter_map(|(level, grant)| {
            let refusal = check_limits(grant, part_of(*level), self.now)?;
            Some(if *level == 0 { refusal } else { by_ancestor(refusal, grant) })
        });
        let refusals = refusals.chain(over_all.iter().filter_map(|(it, part)| check_wallet_limits(it, part, self.now)));
        if let Some(refusal) = refusals.min_by_key(|refusal| (slowest_first(refusal), refusal.details.available)) {
            return Err(refusal);
        }

        for (level, mut grant) in levels {
            self.charge(grant.id, &mut grant.spending, part_of(level))?;
            self.put(grant);
        }
        if let Some((limits, part)) = over_all {
            let mut limits = Arc::unwrap_or_clone(limits);
            self.charge(limits.id, &mut limits.spending, part)?;
            self.put(limits);
        }
        Ok(())
    }

    fn charge(&mut self, id: u64, spending: &mut Spending, amounts: &Amounts) -> Result<()> {
        for (asset, &amount) in amounts {
            spending.record(asset, amount, self.now)?;
            self.books.charges.push(Charge::Spent { grant: id, asset: asset.clone(), amount });
        }
        Ok(())
    }

    fn debit_for_hooks(&self, authority: &Authority, to: Outflow<'_>, amounts: &Amounts) -> Debit {
        let wallet = authority.wallet();
        Debit {
            method: to.method,
            wallet,
            spender: match authority.holder() {
                Holder::Operator => Spender::Operator,
                Holder::Wallet => Spender::Wallet,
                Holder::Key(grant, _) => {
                    Spender::SessionKey { address: grant.session_key, application: grant.application.clone() }
                }
            },
            ancestors: authority.lineage().skip(1).map(|grant| grant.session_key).collect(),
            to: to.account,
            recipients: to.recipients.iter().copied().filter(|recipient| *recipient != wallet).collect(),
            amounts: amounts.clone(),
            at: self.now,
            share: amounts.clone(),
            called: self.method(),
        }
    }
}

/// What each payee gets, in the order in which they first appear.
fn shares(items: &[BatchItem]) -> Result<Vec<(Address, Amounts)>> {
    let mut shares = BTreeMap::<Address, Amounts>::new();
    for item in items {
        add(shares.entry(item.destination).or_default().entry(item.asset.clone()).or_default(), item.amount)?;
    }
    Ok(items.iter().filter_map(|item| shares.remove_entry(&item.destination)).collect())
}

/// The first of `totals` that `balances` cannot pay.
fn lacking<'a>(balances: &Balances, totals: &'a Amounts) -> Option<(&'a Symbol, &'a Amount)> {
    totals.iter().find(|(asset, total)| balances.amount(asset) < **total)
}

fn check_funds(balances: &Balances, totals: &Amounts) -> Result<()> {
    match lacking(balances, totals) {
        Some((asset, &total)) => {
            Err(Refusal::shortfall(Reason::InsufficientFunds, asset, total, balances.amount(asset)))
        }
        None => Ok(()),
    }
}

fn check_limits(grant: &Grant, amounts: &Amounts, now: Timestamp) -> Option<Refusal> {
    let limited = amounts.iter().filter(|_| !grant.unrestricted);
    limited
        .filter_map(|(asset, &amount)| grant.spending.check(&grant.limits, asset, amount, now).err())
        .min_by_key(slowest_first)
}

fn check_wallet_limits(it: &WalletLimits, amounts: &Amounts, now: Timestamp) -> Option<Refusal> {
    let capped = amounts.iter().filter(|(asset, _)| it.limits.iter().any(|limit| limit.asset == **asset));
    let refusals = capped.filter_map(|(asset, &amount)| it.spending.check(&it.limits, asset, amount, now).err());
    let refusal = refusals.min_by_key(slowest_first)?.and("that is the wallet's limit on all of its keys together");
    Some(refusal.with(|details| details.limit_of = Some("wallet".to_owned())))
}

/// Of several refusals, the one that takes longest to pass has advice on waiting that holds for the whole request.
fn slowest_first(refusal: &Refusal) -> Reverse<u64> {
    Reverse(refusal.details.retry_after_ms.unwrap_or(u64::MAX))
}

fn by_ancestor(refusal: Refusal, Grant { session_key, .. }: &Grant) -> Refusal {
    refusal
        .and(format_args!("that is a limit of its ancestor {session_key}"))
        .with(|it| it.session_key = Some(*session_key))
}
