//! A rate with a burst, which can also be charged after the fact: what a request costs is known only once it is done.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

#[derive(Clone, Copy, Debug)]
pub(super) struct Rate {
    pub(super) per_sec: u64,
    pub(super) burst: u64,
}

impl Rate {
    pub(super) fn new(per_sec: impl Into<u64>, burst: impl Into<u64>) -> Self {
        Self { per_sec: per_sec.into().max(1), burst: burst.into().max(1) }
    }

    /// How long it takes to earn `units`.
    fn time_of(self, units: u64) -> Duration {
        let nanos = u128::from(units) * 1_000_000_000 / u128::from(self.per_sec);
        Duration::from_nanos(u64::try_from(nanos).unwrap_or(u64::MAX))
    }
}

#[derive(Debug)]
pub(super) struct Bucket {
    rate: Rate,
    /// When it has its whole burst back.
    full_at: Mutex<Instant>,
}

impl Bucket {
    pub(super) fn new(rate: Rate, now: Instant) -> Self {
        Self { rate, full_at: Mutex::new(now) }
    }

    pub(super) fn burst(&self) -> u64 {
        self.rate.burst
    }

    pub(super) fn is_full(&self, now: Instant) -> bool {
        *self.full_at.lock() <= now
    }

    /// Takes `units` if they are there, and otherwise says how long until they are. It asks for at most half a burst, or
    /// a large request could never be made, and leaves the rest as a debt.
    pub(super) fn take(&self, units: u64, now: Instant) -> Result<(), Duration> {
        let mut full_at = self.full_at.lock();
        self.wait_for(*full_at, units.min(self.rate.burst.div_ceil(2)), now)?;
        *full_at = now.max(*full_at) + self.rate.time_of(units);
        Ok(())
    }

    /// Whether `units` are there, which for none means that there is no debt.
    pub(super) fn check(&self, units: u64, now: Instant) -> Result<(), Duration> {
        self.wait_for(*self.full_at.lock(), units, now)
    }

    /// Takes `units` whether or not they are there. Gives when the debt is paid, if there is one.
    pub(super) fn charge(&self, units: u64, now: Instant) -> Option<Instant> {
        let mut full_at = self.full_at.lock();
        *full_at = now.max(*full_at) + self.rate.time_of(units);
        self.wait_for(*full_at, 0, now).err().map(|wait| now + wait)
    }

    fn wait_for(&self, full_at: Instant, units: u64, now: Instant) -> Result<(), Duration> {
        let may_lack = self.rate.time_of(self.rate.burst.saturating_sub(units));
        let wait = full_at.saturating_duration_since(now).saturating_sub(may_lack);
        if wait.is_zero() { Ok(()) } else { Err(wait) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TENTH: Duration = Duration::from_millis(100);

    #[test]
    fn a_burst_is_earned_back_at_the_rate() {
        let now = Instant::now();
        let bucket = Bucket::new(Rate::new(10_u64, 5_u64), now);
        assert_eq!([(); 6].map(|()| bucket.take(1, now)), [Ok(()), Ok(()), Ok(()), Ok(()), Ok(()), Err(TENTH)]);
        assert_eq!(bucket.check(0, now), Ok(()));
        assert_eq!(bucket.take(1, now + TENTH), Ok(()));
        assert!(!bucket.is_full(now + 5 * TENTH) && bucket.is_full(now + 6 * TENTH));
    }

    #[test]
    fn a_debt_is_paid_before_anything_else_passes() {
        let now = Instant::now();
        let bucket = Bucket::new(Rate::new(10_u64, 4_u64), now);
        assert_eq!(bucket.take(9, now), Ok(()));
        assert_eq!(bucket.charge(1, now), Some(now + 6 * TENTH));
        assert_eq!((bucket.check(0, now), bucket.take(1, now)), (Err(6 * TENTH), Err(7 * TENTH)));
    }
}
