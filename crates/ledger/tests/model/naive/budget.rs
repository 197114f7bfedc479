//! Limits, and the history of what was spent under them.

use std::collections::HashMap;

use valetkey_protocol::Reason;

use super::{ASSETS, Limit, Span, Verdict, WINDOW_MILLIS, require};

/// A key's, or that of all of a wallet's keys.
#[derive(Clone, Default)]
pub struct Budget {
    pub limits: Vec<Limit>,
    /// Whether an asset that it does not list can be spent.
    passes_the_unlisted: bool,
    pub(super) spends: Vec<Spend>,
    /// Where in `spends` the lifetime count starts.
    counted_from: usize,
    /// For each asset that has ever had a window, where in `spends` that starts.
    windows_from: HashMap<usize, usize>,
}

#[derive(Clone)]
pub struct Spend {
    at: u64,
    asset: usize,
    pub amount: u64,
    /// The limits in force when it was made.
    limits: Vec<Limit>,
    counted_from: usize,
}

impl Budget {
    pub(super) fn of_a_wallet() -> Self {
        Self { passes_the_unlisted: true, ..Self::default() }
    }

    pub(super) fn set_limits(&mut self, limits: &[Limit]) {
        self.limits = limits.to_vec();
        for limit in limits.iter().filter(|limit| limit.span == Span::Window) {
            self.windows_from.entry(limit.asset).or_insert(self.spends.len());
        }
    }

    pub(super) fn begin_a_new_life(&mut self) {
        self.counted_from = self.spends.len();
    }

    pub(super) fn set_back(&mut self, to: u64) {
        self.spends.iter_mut().for_each(|spend| (spend.at, spend.limits) = (spend.at.min(to), Vec::new()));
    }

    pub fn used(&self, limit: &Limit, now: u64, is_late: bool) -> u64 {
        self.sum(&self.spends, self.counted_from, limit, now, is_late)
    }

    pub(super) fn last_spend(&self, asset: usize) -> usize {
        self.spends.iter().rposition(|spend| spend.asset == asset).unwrap()
    }

    pub(super) fn charge(&mut self, sums: &[(usize, u64)], now: u64, is_late: bool) -> Verdict {
        for asset in 0..ASSETS.len() {
            let amount = sums.iter().filter(|sum| sum.0 == asset).map(|sum| sum.1).sum();
            if amount > 0 {
                let own: Vec<_> = self.limits.iter().filter(|limit| limit.asset == asset).collect();
                let is_allowed = self.passes_the_unlisted || self.limits.is_empty() || !own.is_empty();
                let fits = own.iter().all(|it| self.used(it, now, is_late) + amount <= it.amount);
                require(is_allowed && fits, Reason::AllowanceExceeded)?;
                let (limits, counted_from) = (self.limits.clone(), self.counted_from);
                self.spends.push(Spend { at: now, asset, amount, limits, counted_from });
            }
        }
        Ok(())
    }

    /// Goes by the history alone, and not by the checks that let each spend through.
    pub(super) fn assert_kept(&self) {
        for (position, spend) in self.spends.iter().enumerate() {
            for limit in spend.limits.iter().filter(|limit| limit.asset == spend.asset) {
                let held = self.sum(&self.spends[..=position], spend.counted_from, limit, spend.at, false);
                assert!(held.max(spend.amount) <= limit.amount, "{limit:?} was passed");
            }
        }
    }

    fn sum(&self, spends: &[Spend], counted_from: usize, limit: &Limit, now: u64, is_late: bool) -> u64 {
        let length = WINDOW_MILLIS[limit.asset] + if is_late { WINDOW_MILLIS[limit.asset] / 16 } else { 0 };
        let from = match limit.span {
            Span::Life => counted_from,
            Span::Request => spends.len(),
            Span::Window => {
                self.windows_from[&limit.asset].max(spends.partition_point(|spend| now - spend.at > length))
            }
        };
        spends[from..].iter().filter(|spend| spend.asset == limit.asset).map(|spend| spend.amount).sum()
    }
}
