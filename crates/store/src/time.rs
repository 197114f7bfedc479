//! The ledger's time: it never goes back by itself, and a wrong system clock does it no lasting harm.

use std::{sync::Arc, time::Duration};

use parking_lot::{Mutex, MutexGuard};
use valetkey_ledger::Entry;
use valetkey_protocol::{Clock, Evidence, Reason, Result, Timestamp};

/// How long a jump forward must last to be believed.
const PROBATION: Duration = Duration::from_mins(1);
/// For how long a client's timestamp speaks for the ledger's time. Any one client may have a wrong clock too.
const AGREEMENT: Duration = Duration::from_mins(5);
const RETRY_AFTER_MS: u64 = 1000;

/// How far the ledger's time is ahead of the clock, once that is more than the request window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lead {
    pub by: Duration,
    /// Whether a client's timestamp has lately agreed with the ledger's time. Then the clock is probably what is wrong.
    pub suits_clients: bool,
}

impl std::fmt::Display for Lead {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "the clock is behind the ledger's time by {} s; if the clock is right, run `valetkey admin reset-time`, and \
             if not, correct it",
            self.by.as_secs()
        )
    }
}

#[derive(Debug)]
pub(crate) struct LedgerTime {
    clock: Arc<dyn Clock>,
    keeper: Mutex<Keeper>,
}

impl LedgerTime {
    pub(crate) fn new(clock: Arc<dyn Clock>, window: Duration) -> Self {
        Self { keeper: Mutex::new(Keeper { window, is_wary: clock.may_be_wrong(), ..Keeper::default() }), clock }
    }

    /// Call it once the store is open, with the time of its last entry.
    pub(crate) fn start(&self, recorded: Timestamp) {
        let mut keeper = self.keeper.lock();
        keeper.start(since_epoch(recorded), since_epoch(self.clock.now()), steady_time());
    }

    fn read(&self) -> MutexGuard<'_, Keeper> {
        let mut keeper = self.keeper.lock();
        let doubt = keeper.doubt;
        let lead = keeper.lead();
        keeper.advance(since_epoch(self.clock.now()), steady_time());
        match (doubt, keeper.doubt) {
            (None, Some(doubt)) => tracing::error!("changes are refused: {}", keeper.explain(doubt)),
            (Some(_), None) => tracing::info!("the clock is believed again"),
            _ => {}
        }
        if let Some(lead) = keeper.lead().filter(|_| lead.is_none() || !keeper.has_warned) {
            tracing::warn!("{lead}");
            keeper.has_warned = true;
        }
        keeper
    }

    pub(crate) fn now(&self) -> Timestamp {
        timestamp(self.read().ledger)
    }

    /// The clock's own reading. While that is in doubt, no change may be made.
    pub(crate) fn believed_clock(&self) -> Result<Timestamp> {
        let keeper = self.read();
        let Some(doubt) = keeper.doubt else { return Ok(timestamp(keeper.wall)) };
        Err(Reason::Unavailable.because(keeper.explain(doubt)).with(|it| it.retry_after_ms = Some(RETRY_AFTER_MS)))
    }

    pub(crate) fn lead(&self) -> Option<Lead> {
        self.read().lead()
    }

    pub(crate) fn note_entry(&self, entry: &Entry) {
        let mut keeper = self.keeper.lock();
        let at = since_epoch(entry.at);
        if entry.resets_time() {
            keeper.ledger = at;
            keeper.trusted = keeper.trusted.min(keeper.wall);
        }
        keeper.ledger = keeper.ledger.max(at);
        keeper.trusted = keeper.trusted.max(at);
        if keeper.lead().is_some() && matches!(entry.evidence, Evidence::Nitro { .. } | Evidence::Proof { .. }) {
            keeper.suits_clients_until = keeper.steady + AGREEMENT;
        }
    }

    /// The database's clock read `time`, at most `age` ago.
    pub(crate) fn note_database(&self, time: Timestamp, age: Duration) {
        self.keeper.lock().database = Some(Reading { time: since_epoch(time), age, steady: steady_time() });
    }
}

/// The rules, with no clock of their own. Times are since the epoch.
#[derive(Debug, Default)]
struct Keeper {
    window: Duration,
    is_wary: bool,
    ledger: Duration,
    /// The latest readings of the clock, and of [`steady_time`].
    wall: Duration,
    steady: Duration,
    /// Where the clock would be, had it run evenly since the ledger last agreed with it.
    trusted: Duration,
    /// For how long it has been far beyond that.
    jumped_for: Option<Duration>,
    database: Option<Reading>,
    doubt: Option<Doubt>,
    suits_clients_until: Duration,
    has_warned: bool,
}

#[derive(Clone, Copy, Debug)]
struct Reading {
    time: Duration,
    age: Duration,
    steady: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Doubt {
    Jump,
    /// By how much the two differ.
    Database(Duration),
}

impl Keeper {
    fn start(&mut self, recorded: Duration, wall: Duration, steady: Duration) {
        self.wall = wall;
        self.steady = steady;
        // If the two disagree, either may be wrong. The earlier can do no harm, and the later is no jump.
        let other = self.database.filter(|_| self.is_wary).map_or(wall, |database| database.time);
        self.ledger = recorded.max(wall.min(other));
        self.trusted = self.ledger.max(other);
    }

    fn advance(&mut self, wall: Duration, steady: Duration) {
        let elapsed = steady.saturating_sub(std::mem::replace(&mut self.steady, steady));
        let ran_evenly = wall.abs_diff(std::mem::replace(&mut self.wall, wall) + elapsed) <= self.window;
        if self.is_wary {
            self.trusted += elapsed;
            let jumped_for = self.jumped_for.filter(|_| ran_evenly).map_or(Duration::ZERO, |earlier| earlier + elapsed);
            self.jumped_for = (wall > self.trusted + self.window).then_some(jumped_for);
            let is_on_probation = self.jumped_for.is_some_and(|lasted| lasted < PROBATION);
            self.doubt = self.skew().map(Doubt::Database).or(is_on_probation.then_some(Doubt::Jump));
            // A tenth slower, so that a clock which is behind catches up.
            self.ledger += if self.doubt.is_some() { elapsed } else { elapsed - elapsed / 10 };
        }
        if self.doubt.is_none() && wall >= self.ledger {
            self.ledger = wall;
            self.trusted = wall;
        }
        if self.lead().is_none() {
            self.suits_clients_until = Duration::ZERO;
        }
    }

    fn skew(&self) -> Option<Duration> {
        let Reading { time, age, steady } = self.database?;
        let earliest = time + self.steady.saturating_sub(steady);
        Some(earliest.saturating_sub(self.wall).max(self.wall.saturating_sub(earliest + age)))
            .filter(|skew| *skew > self.window)
    }

    fn lead(&self) -> Option<Lead> {
        let by = self.ledger.saturating_sub(self.wall);
        (by > self.window).then_some(Lead { by, suits_clients: self.steady < self.suits_clients_until })
    }

    fn explain(&self, doubt: Doubt) -> String {
        match doubt {
            Doubt::Jump => format!(
                "the broker's clock has jumped {} s ahead, and is believed only once that has lasted a minute",
                self.wall.saturating_sub(self.trusted).as_secs()
            ),
            Doubt::Database(skew) => {
                format!("the broker's clock and its database's differ by {} s; one must be corrected", skew.as_secs())
            }
        }
    }
}

fn since_epoch(time: Timestamp) -> Duration {
    time.since(Timestamp::default())
}

fn timestamp(since_epoch: Duration) -> Timestamp {
    Timestamp::default().plus(since_epoch)
}

/// Time that nobody can set. Unlike `Instant`, it runs on while the machine sleeps, so waking is no jump.
#[cfg(unix)]
fn steady_time() -> Duration {
    use nix::time::ClockId;
    #[cfg(any(target_os = "linux", target_os = "android"))]
    const CLOCK: ClockId = ClockId::CLOCK_BOOTTIME;
    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    const CLOCK: ClockId = ClockId::CLOCK_MONOTONIC;
    CLOCK.now().map_or(Duration::ZERO, Duration::from)
}

#[cfg(not(unix))]
fn steady_time() -> Duration {
    static START: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
    START.elapsed()
}

#[cfg(test)]
mod tests {
    use super::*;

    const YEAR: i64 = 365 * 86_400;
    const START: i64 = 1_800_000_000;

    fn secs(secs: i64) -> Duration {
        Duration::from_secs(secs.cast_unsigned())
    }

    /// Each step is the seconds since the start, how wrong the clock is, the ledger's seconds, and whether it doubts.
    fn assert_steps(wrong_at_start: i64, has_database: bool, steps: &[(i64, i64, i64, bool)]) {
        let database =
            has_database.then_some(Reading { time: secs(START), age: Duration::ZERO, steady: Duration::ZERO });
        let mut keeper = Keeper { window: secs(60), is_wary: true, database, ..Keeper::default() };
        keeper.start(secs(START - 7200), secs(START + wrong_at_start), Duration::ZERO);
        for &(passed, wrong_by, ledger, is_in_doubt) in steps {
            keeper.advance(secs(START + passed + wrong_by), secs(passed));
            assert_eq!((keeper.ledger, keeper.doubt.is_some()), (secs(START + ledger), is_in_doubt), "at {passed}");
        }
    }

    #[test]
    fn a_jump_forward_is_believed_only_after_a_minute() {
        assert_steps(0, false, &[(1, YEAR, 1, true), (60, YEAR, 60, true), (61, 0, 61, false)]);
        assert_steps(0, false, &[(1, YEAR, 1, true), (61, YEAR, YEAR + 61, false)]);
        assert_steps(0, false, &[(1, 61, 1, true), (50, YEAR, 50, true), (70, YEAR, 70, true), (71, 60, 131, false)]);
    }

    #[test]
    fn a_start_and_a_sleep_are_no_jump() {
        assert_steps(YEAR, false, &[(1, YEAR, YEAR + 1, false), (9000, YEAR, YEAR + 9000, false)]);
    }

    #[test]
    fn while_the_clock_is_behind_time_runs_a_tenth_slower() {
        assert_steps(0, false, &[(10, -100, 9, false), (1000, -100, 900, false), (1010, -100, 910, false)]);
        // Being put right is no jump, however long it was wrong.
        assert_steps(0, false, &[(5000, -3600, 4500, false), (5001, 0, 5001, false)]);
    }

    #[test]
    fn a_clock_that_the_database_contradicts_is_never_believed() {
        assert_steps(
            0,
            true,
            &[(1, YEAR, 1, true), (900, YEAR, 900, true), (901, -61, 901, true), (902, 0, 902, false)],
        );
        assert_steps(YEAR, true, &[(1, YEAR, 1, true), (2, 0, 2, false)]);
        assert_steps(-3600, true, &[(1, -3600, -3599, true), (2, 0, 2, false)]);
    }
}
