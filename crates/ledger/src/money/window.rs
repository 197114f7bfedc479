//! Spending within a rolling window, in constant space.
//!
//! Time is cut into buckets of a sixteenth of the window, and a bucket counts until a whole window after its *end*.
//! So budget returns up to a sixteenth late, and never early.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Amount, Result, Symbol, Timestamp};

use super::total::add;

const BUCKETS: u64 = 16;
/// Buckets go by number rather than by age. If a wrong clock has aged them, they count again once the time is reset.
const KEPT_BUCKETS: usize = 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Window {
    pub(super) asset: Symbol,
    secs: u64,
    /// The entry that opened it. It was charged for nothing earlier.
    pub(super) since: u64,
    /// When each bucket was last spent from, and what it holds. Oldest first.
    buckets: Vec<(Timestamp, Amount)>,
}

impl Window {
    pub(super) fn new(asset: Symbol, length: Duration, since: u64) -> Self {
        Self { asset, secs: length.as_secs(), since, buckets: Vec::new() }
    }

    pub(super) fn length(&self) -> Duration {
        Duration::from_secs(self.secs)
    }

    fn counts_until(&self, spent_at: Timestamp) -> Timestamp {
        let length = self.secs * 1000;
        let width = self.secs * 1000 / BUCKETS;
        Timestamp::from_millis((spent_at.as_millis() / width + 1) * width + length)
    }

    pub(super) fn used(&self, now: Timestamp) -> Amount {
        let counting = self.buckets.iter().filter(|(at, _)| now < self.counts_until(*at));
        // `record` has checked this sum.
        counting.fold(Amount::ZERO, |sum, (_, amount)| sum.checked_add(*amount).unwrap_or(sum))
    }

    /// How long until it holds no more than `room`.
    pub(super) fn wait_for(&self, room: Amount, now: Timestamp) -> Duration {
        let moments = self.buckets.iter().map(|(at, _)| self.counts_until(*at));
        [now]
            .into_iter()
            .chain(moments)
            .find(|&it| it >= now && self.used(it) <= room)
            .map_or(Duration::ZERO, |it| it.since(now))
    }

    /// Times must not go back from one call to the next.
    pub(super) fn record(&mut self, amount: Amount, now: Timestamp) -> Result<()> {
        add(&mut self.used(now), amount)?;
        let mut total = self.bucket_at(now).map_or(Amount::ZERO, |last| self.buckets.remove(last).1);
        add(&mut total, amount)?;
        self.buckets.push((now, total));
        self.buckets.drain(..self.buckets.len().saturating_sub(KEPT_BUCKETS));
        Ok(())
    }

    /// Does nothing if the bucket that was charged has gone.
    pub(super) fn refund(&mut self, amount: Amount, spent_at: Timestamp) {
        if let Some(charged) = self.bucket_at(spent_at) {
            self.buckets[charged].1 = self.buckets[charged].1.excess_over(amount);
        }
    }

    fn bucket_at(&self, moment: Timestamp) -> Option<usize> {
        self.buckets.iter().rposition(|(at, _)| self.counts_until(*at) == self.counts_until(moment))
    }

    /// Counts what was spent later than `now` as spent then.
    pub(super) fn rewind(&mut self, now: Timestamp) {
        let later = self.buckets.split_off(self.buckets.partition_point(|(at, _)| *at <= now));
        // What is too large to add up is left out, or one key could forbid the reset.
        later.into_iter().for_each(|(_, amount)| drop(self.record(amount, now)));
    }

    /// Takes on what a window of another length holds.
    pub(super) fn inherit(&mut self, other: &Self) -> Result<()> {
        let last_spent_at = other.buckets.last().map(|(at, _)| *at).unwrap_or_default();
        let mut counting = other.buckets.iter().filter(|(at, _)| last_spent_at < other.counts_until(*at));
        counting.try_for_each(|&(at, amount)| self.record(amount, at))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn budget_returns_never_early_and_at_most_a_sixteenth_late() {
        let mut random = StdRng::seed_from_u64(7);
        for secs in [1, 3, 60, 86_400] {
            let (mut window, length) = (Window::new("usdc".into(), Duration::from_secs(secs), 0), secs * 1000);
            let (mut now, mut spends) = (1_800_000_000_000, Vec::new());
            for _ in 0..500 {
                now += random.random_range(0..length / 10);
                spends.push((now, random.random_range(1..100_u64)));
                window.record(spends[spends.len() - 1].1.into(), Timestamp::from_millis(now)).unwrap();
                let within =
                    |span| Amount::from(spends.iter().filter(|(at, _)| now - at <= span).map(|it| it.1).sum::<u64>());
                assert!(
                    (within(length)..=within(length + length / 16)).contains(&window.used(Timestamp::from_millis(now)))
                );
                assert!(window.buckets.len() <= KEPT_BUCKETS);
            }
        }
    }
}
