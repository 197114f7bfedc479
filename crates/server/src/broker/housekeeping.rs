//! What happens because time passes.

use std::{collections::HashSet, fmt::Debug, hash::Hash, sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::time::MissedTickBehavior;
use valetkey_ledger::{Archive, Command, Expire, ExpireApproval};
use valetkey_protocol::{
    Reason, Result, Timestamp,
    methods::{AdminResetTime, TimeReset},
    wire::Call,
};

use super::{Broker, Caller, routes::Handle};

const TICK: Duration = Duration::from_millis(250);
const TICKS_BETWEEN_SWEEPS: u64 = 4;
/// After which an expiry that failed is tried again.
const TICKS_BETWEEN_RETRIES: u64 = 40;
const EXPIRIES_AT_ONCE: usize = 512;
/// Something can fall due between recording expiries and setting the time back.
const RESET_ATTEMPTS: usize = 3;

/// Expiries that could not be recorded.
#[derive(Default)]
pub(crate) struct Failed(HashSet<Expire>, HashSet<ExpireApproval>);

/// Up to so many expiries of one type that are due, but for those that have failed.
type Due<E> = fn(&dyn Archive, Timestamp, usize, &HashSet<E>) -> Result<Vec<E>>;

impl Handle for AdminResetTime {
    async fn handle(self, broker: &Broker, caller: &Caller, _: &Call<'_>) -> Result<TimeReset> {
        let (operator, mut attempts) = (caller.operator.ok_or(Reason::Forbidden)?, 1..RESET_ATTEMPTS);
        loop {
            broker.record_expiries(&mut Failed::default()).await?;
            match broker.store.reset_time(operator).await {
                Err(refusal) if refusal.reason == Reason::Unavailable && attempts.next().is_some() => {}
                outcome => return outcome,
            }
        }
    }
}

impl Broker {
    pub(crate) async fn keep_house(self: Arc<Self>) {
        let (mut ticks, mut failed) = (tokio::time::interval(TICK), Failed::default());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let chores = async {
            for round in 0_u64.. {
                ticks.tick().await;
                self.store.tidy();
                if round.is_multiple_of(TICKS_BETWEEN_RETRIES) {
                    failed = Failed::default();
                }
                // The store logs its own faults, and the next tick tries again.
                let _ = self.record_expiries(&mut failed).await;
                if round.is_multiple_of(TICKS_BETWEEN_SWEEPS) {
                    self.throttle.sweep();
                    let _ = self.store.sweep().await;
                }
            }
        };
        self.stopping.run_until_cancelled(chores).await;
    }

    /// One that fails joins `failed` and is stepped past, so that it holds up no other.
    pub(crate) async fn record_expiries(&self, failed: &mut Failed) -> Result<()> {
        self.record(ExpireApproval::due_except, &mut failed.1).await?;
        self.record(Expire::due_except, &mut failed.0).await
    }

    async fn record<E: Command + Copy + Debug + Eq + Hash>(&self, due: Due<E>, failed: &mut HashSet<E>) -> Result<()> {
        loop {
            let skipped = failed.clone();
            let due = self.store.read(move |archive, now| due(archive, now, EXPIRIES_AT_ONCE, &skipped)).await?;
            let outcomes = join_all(due.iter().map(|&expiry| self.store.execute(expiry))).await;
            if outcomes.iter().any(Result::is_err) {
                // If the whole store is down, no item is to blame.
                self.store.health().await?;
            }
            for (&expiry, refusal) in due.iter().zip(outcomes).filter_map(|(it, outcome)| Some((it, outcome.err()?))) {
                tracing::error!(?expiry, cause = ?refusal.message, "cannot record an expiry");
                failed.insert(expiry);
            }
            if due.len() < EXPIRIES_AT_ONCE {
                return Ok(());
            }
        }
    }
}
