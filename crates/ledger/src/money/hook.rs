//! The ledger hook: the one door through which a wallet's money leaves it.

use std::{cmp::Reverse, collections::BTreeMap};

use valetkey_protocol::{
    Account, Address, Amount, Limit, Reason, Refusal, Result, Symbol, Timestamp,
    methods::{Allocation, TransactionType},
};

use super::{Balances, Spending, add};
use crate::{
    Charge, Movement,
    authority::{Authority, Holder},
    draft::Draft,
    records::Grant,
};

/// A rule of an embedder's own, on top of the broker's.
pub trait LedgerHook: Send + Sync + 'static {
    /// Sees each debit that the ledger would accept, and may refuse the whole request.
    ///
    /// It runs on the one writer, so it must be quick. Being asked does not mean that the debit happens: another
    /// hook may refuse it, or the write may fail. On PostgreSQL it is asked again if its broker loses its turn.
    fn check(&self, debit: &Debit) -> Result<()>;
}

/// Money about to leave a wallet, or a loss that one of its keys is voting for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Debit {
    pub method: &'static str,
    pub wallet: Address,
    pub spender: Spender,
    /// If the spender is a sub-key: the present addresses of the keys above it, its parent first.
    pub ancestors: Vec<Address>,
    pub to: Account,
    /// The other wallets that can come to own the money: a payee, or an app session's participants.
    pub recipients: Vec<Address>,
    /// The request's total in each asset.
    pub amounts: BTreeMap<Symbol, Amount>,
    pub at: Timestamp,
}

/// Who authorised a debit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spender {
    Operator,
    Wallet,
    SessionKey { address: Address, application: String },
}

pub(super) type Amounts = BTreeMap<Symbol, Amount>;

/// Where a debit goes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Destination<'a> {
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
        to: Destination<'_>,
        allocations: &[Allocation],
    ) -> Result<Vec<Movement>> {
        let mut totals = BTreeMap::new();
        for Allocation { asset, amount } in allocations {
            self.use_asset(asset)?;
            add(totals.entry(asset.clone()).or_default(), *amount)?;
        }
        let balances = Balances::of(self, authority.wallet())?;
        let lacking = totals.iter().find(|(asset, total)| balances.amount(asset) < **total);
        self.debit(authority, to, &totals).map_err(|refusal| match lacking {
            // Clearnode judges a stake's funds first, and its clients look for that.
            Some((asset, _)) if kind == TransactionType::AppDeposit && refusal.reason == Reason::AllowanceExceeded => {
                let balance = balances.amount(asset);
                refusal
                    .and(format_args!("the wallet's balance of {balance} {asset} is too little as well"))
                    .with(|it| it.balance = Some(balance))
            }
            _ => refusal,
        })?;
        if let Some((asset, &total)) = lacking {
            return Err(Refusal::shortfall(Reason::InsufficientFunds, asset, total, balances.amount(asset)));
        }
        allocations
            .iter()
            .map(|it| self.book(kind, authority.wallet().into(), to.account, &it.asset, it.amount))
            .collect()
    }

    /// Checks the limits of the signer and of each ancestor, and charges them all.
    pub(super) fn debit(&mut self, authority: &Authority, to: Destination<'_>, amounts: &Amounts) -> Result<()> {
        self.debit_unevenly(authority, to, amounts, |_| amounts)
    }

    /// The same, where each level of the lineage, from 0, has its own part of `amounts` to bear.
    pub(super) fn debit_unevenly<'a>(
        &mut self,
        authority: &Authority,
        to: Destination<'_>,
        amounts: &Amounts,
        part_of: impl Fn(usize) -> &'a Amounts,
    ) -> Result<()> {
        authority.permit_recipients(to.recipients)?;
        let levels = authority.lineage().enumerate().filter(|(level, _)| !part_of(*level).is_empty());
        let levels = levels.map(|(level, grant)| Ok((level, self.state().require::<Grant>(grant.id)?)));
        let levels = levels.collect::<Result<Vec<_>>>()?;
        let refusals = levels.iter().filter_map(|(level, grant)| {
            let refusal = check_limits(grant, part_of(*level), self.now)?;
            Some(if *level == 0 { refusal } else { by_ancestor(refusal, grant) })
        });
        if let Some(refusal) = refusals.min_by_key(|refusal| (slowest_first(refusal), refusal.details.available)) {
            return Err(refusal);
        }
        levels.into_iter().try_for_each(|(level, grant)| self.charge(grant, part_of(level)))?;
        if !self.rules.hooks.is_empty() {
            self.books.debits.push(self.debit_for_hooks(authority, to, amounts));
        }
        Ok(())
    }

    fn charge(&mut self, mut grant: Grant, amounts: &Amounts) -> Result<()> {
        for (asset, &amount) in amounts {
            grant.spending.record(asset, amount, self.now)?;
            self.books.charges.push(Charge::Spent { grant: grant.id, asset: asset.clone(), amount });
        }
        self.put(grant);
        Ok(())
    }

    fn debit_for_hooks(&self, authority: &Authority, to: Destination<'_>, amounts: &Amounts) -> Debit {
        let wallet = authority.wallet();
        Debit {
            method: self.method,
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
        }
    }

    /// After the ledger's time was set back: what `grant` spent later counts as spent now.
    pub(crate) fn rewind_spending(&mut self, grant: &Grant) {
        let mut spending = grant.spending.clone();
        spending.rewind(self.now);
        if spending != grant.spending {
            self.put(Grant { spending, ..grant.clone() });
        }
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

fn check_limits(grant: &Grant, amounts: &Amounts, now: Timestamp) -> Option<Refusal> {
    let limited = amounts.iter().filter(|_| !grant.unrestricted);
    limited
        .filter_map(|(asset, &amount)| grant.spending.check(&grant.limits, asset, amount, now).err())
        .min_by_key(slowest_first)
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
