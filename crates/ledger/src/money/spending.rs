use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Amount, Limit, Reason, Refusal, Result, Symbol, Timestamp, methods::AllowanceInfo};

use super::{total::add, window::Window};

/// How many windows are kept up that the current terms do not list, in case later terms list them again.
const SPARE_WINDOWS: usize = 64;

/// What a grant has spent, or all of a wallet's keys: counters, never a sum over history.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spending {
    /// For every asset, listed or not, since a renewal may list it.
    used: BTreeMap<Symbol, Amount>,
    /// The entry at which `used` last started from zero.
    since: u64,
    windows: Vec<Window>,
}

/// When a key was charged.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spent {
    /// The number of the entry that did it.
    pub(crate) entry: u64,
    /// The time by which windows hold it. If that is not known, they get nothing back.
    pub(crate) at: Option<Timestamp>,
}

impl Spending {
    /// The lifetime total in each asset.
    pub fn totals(&self) -> &BTreeMap<Symbol, Amount> {
        &self.used
    }

    fn window(&self, limit: &Limit) -> Option<&Window> {
        self.windows.iter().find(|window| serves(window, limit))
    }

    /// What counts against `limit`.
    fn used(&self, limit: &Limit, now: Timestamp) -> Amount {
        match limit.period {
            None => self.used.get(&limit.asset).copied().unwrap_or_default(),
            Some(_) => self.window(limit).map_or(Amount::ZERO, |window| window.used(now)),
        }
    }

    fn left(&self, limit: &Limit, now: Timestamp) -> Amount {
        limit.amount.excess_over(self.used(limit, now))
    }

    pub(crate) fn info(&self, limit: &Limit, now: Timestamp) -> AllowanceInfo {
        let Limit { asset, amount, period } = limit.clone();
        AllowanceInfo {
            asset,
            allowance: amount,
            period,
            used: self.used(limit, now),
            remaining: self.left(limit, now),
        }
    }

    /// Whether every listed asset has a lifetime cap that is used up.
    pub(crate) fn has_exhausted(&self, limits: &[Limit], now: Timestamp) -> bool {
        let is_spent = |asset: &Symbol| {
            limits.iter().any(|it| it.asset == *asset && it.period.is_none() && self.left(it, now).is_zero())
        };
        !limits.is_empty() && limits.iter().all(|limit| is_spent(&limit.asset))
    }

    pub(super) fn check(&self, limits: &[Limit], asset: &Symbol, amount: Amount, now: Timestamp) -> Result<()> {
        let exceeded = |available| Refusal::shortfall(Reason::AllowanceExceeded, asset, amount, available);
        let own = limits.iter().filter(|limit| limit.asset == *asset);
        let Some(tightest) = own.clone().min_by_key(|limit| (self.left(limit, now), limit.window().is_some())) else {
            return Err(exceeded(Amount::ZERO).and("the key has no allowance for this asset"));
        };
        if amount <= self.left(tightest, now) {
            return Ok(());
        }
        let mut refusal = exceeded(self.left(tightest, now));
        if let Some(period) = &tightest.period {
            refusal = refusal.and(format_args!("the limit is {}/{period}", tightest.amount));
        }
        let wait = own.map(|limit| self.wait_for(limit, amount, now)).try_fold(Duration::ZERO, |a, b| Some(a.max(b?)));
        Err(refusal.with(|details| {
            details.period = tightest.period.clone();
            details.retry_after_ms = wait.and_then(|wait| wait.as_millis().try_into().ok());
        }))
    }

    /// How long until `limit` has room for `amount`. `None` if waiting does not help.
    fn wait_for(&self, limit: &Limit, amount: Amount, now: Timestamp) -> Option<Duration> {
        if amount <= self.left(limit, now) {
            return Some(Duration::ZERO);
        }
        Some(self.window(limit)?.wait_for(limit.amount.checked_sub(amount)?, now))
    }

    pub(super) fn record(&mut self, asset: &Symbol, amount: Amount, now: Timestamp) -> Result<()> {
        add(self.used.entry(asset.clone()).or_default(), amount)?;
        self.windows
            .iter_mut()
            .filter(|window| window.asset == *asset)
            .try_for_each(|window| window.record(amount, now))
    }

    /// Takes back part of what was `spent`, from those counters that still hold it.
    pub(super) fn refund(&mut self, asset: &Symbol, amount: Amount, spent: Spent) {
        if let Some(spent_at) = spent.at {
            let charged = self.windows.iter_mut().filter(|it| it.asset == *asset && it.since <= spent.entry);
            charged.for_each(|window| window.refund(amount, spent_at));
        }
        if let Some(used) = self.used.get_mut(asset).filter(|_| self.since <= spent.entry) {
            *used = used.excess_over(amount);
        }
    }

    /// Whether the lifetime total still has what entry `number` recorded.
    pub(super) fn has_in_total(&self, asset: &Symbol, number: u64) -> bool {
        self.since <= number && self.used.contains_key(asset)
    }

    pub(super) fn rewind(&mut self, now: Timestamp) {
        self.windows.iter_mut().for_each(|window| window.rewind(now));
    }

    pub(super) fn reset(&mut self, number: u64) {
        self.used = BTreeMap::new();
        self.since = number;
    }

    /// Opens a window for each of `limits` that lacks one. Changing a period refills nothing: the new window starts
    /// with what the asset's longest one holds.
    pub(super) fn open_windows(&mut self, limits: &[Limit], number: u64) -> Result<()> {
        let earlier = self.windows.len();
        for limit in limits {
            if let (Some(length), None) = (limit.window(), self.window(limit)) {
                let mut window = Window::new(limit.asset.clone(), length, number);
                let longest =
                    self.windows[..earlier].iter().filter(|it| it.asset == limit.asset).max_by_key(|it| it.length());
                longest.map(|longest| window.inherit(longest)).transpose()?;
                self.windows.push(window);
            }
        }
        let is_spare = |window: &Window| !limits.iter().any(|limit| serves(window, limit));
        let surplus = self.windows.iter().filter(|window| is_spare(window)).count().saturating_sub(SPARE_WINDOWS);
        self.windows.extract_if(.., |window| is_spare(window)).take(surplus).for_each(drop);
        Ok(())
    }
}

fn serves(window: &Window, limit: &Limit) -> bool {
    window.asset == limit.asset && Some(window.length()) == limit.window()
}
