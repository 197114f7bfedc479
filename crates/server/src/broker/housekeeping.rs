//! What happens because time passes, and what requests have left to be written later.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use futures_util::future::{join, join_all};
use tokio::time::MissedTickBehavior;
use valetkey_ledger::{Expire, List, internal::Chore};
use valetkey_protocol::{
    Reason, Result,
    methods::{AdminResetTime, TimeReset},
    wire::Call,
};
use valetkey_store::internal::Lane;

use super::{
    Broker, Caller,
    agenda::{Agenda, Sight, Task},
    handle::Handle,
};

const TICK: Duration = Duration::from_millis(250);
const TICKS_BETWEEN_SWEEPS: u64 = 4;
/// After which a chore that failed is tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(10);
/// Time enough to learn whose a great many are, before they all fall due at once.
const FORESIGHT: Duration = Duration::from_secs(10);
const CHORES_AT_ONCE: usize = 64;
/// However long a list is, reading it anew takes at most about this part of the time.
const WORK_PER_REFRESH: u32 = 4;
/// A start does this much of each backlog before it serves.
const ROUNDS_AT_A_START: usize = 4;
/// Something can fall due between recording expiries and setting the time back.
const RESET_ATTEMPTS: usize = 3;

/// A list of what falls due, and what to do about each item.
struct Duty {
    list: List,
    chore: fn(Task) -> Chore,
}

/// Orders come first, since they can change what is due.
const DUTIES: [Duty; 4] = [
    Duty { list: List::OpenOrders, chore: |task| Chore::CarryOutOrders(task.wallet.unwrap_or_default()) },
    Duty { list: List::ExpiringApprovals, chore: |task| Chore::ExpireApproval(task.id) },
    Duty { list: List::ExpiringHolds, chore: |task| Chore::Expire(Expire::Hold(task.id)) },
    Duty { list: List::ExpiringGrants, chore: |task| Chore::Expire(Expire::Grant(task.id)) },
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Backlog {
    Cleared,
    Remains,
}

impl Handle for AdminResetTime {
    async fn handle(self, broker: &Broker, caller: &Caller, _: &Call<'_>) -> Result<TimeReset> {
        let operator = caller.operator.ok_or(Reason::Forbidden)?;
        let mut attempts = 1..RESET_ATTEMPTS;
        loop {
            broker.clear_backlogs().await?;
            match broker.store.reset_time(operator).await {
                Err(refusal) if refusal.reason == Reason::Unavailable && attempts.next().is_some() => {}
                outcome => return outcome,
            }
        }
    }
}

impl Broker {
    pub(crate) async fn keep_house(self: Arc<Self>) {
        let duties = join_all(DUTIES.map(|duty| self.attend_to(duty)));
        self.stopping.run_until_cancelled(join(self.tidy_and_sweep(), duties)).await;
    }

    /// Begins on what fell due while the broker was down, which is usually all of it.
    pub(crate) async fn begin_backlogs(&self) -> Result<()> {
        for duty in &DUTIES {
            let mut agenda = Agenda::new(duty.list.clone());
            agenda.refresh(&self.upkeep, self.store.now()).await?;
            let mut rounds = 1..ROUNDS_AT_A_START;
            while self.do_round(duty, &mut agenda).await? == Backlog::Remains && rounds.next().is_some() {}
        }
        Ok(())
    }

    async fn clear_backlogs(&self) -> Result<()> {
        for duty in &DUTIES {
            let mut agenda = Agenda::new(duty.list.clone());
            while self.work_a_while(duty, &mut agenda).await? == Backlog::Remains {}
        }
        Ok(())
    }

    async fn tidy_and_sweep(&self) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        for round in 0_u64.. {
            ticks.tick().await;
            self.store.tidy();
            if round.is_multiple_of(TICKS_BETWEEN_SWEEPS) {
                self.throttle.sweep();
                // The store logs its own faults, and a later tick tries again.
                let _ = self.store.sweep().await;
            }
        }
    }

    async fn attend_to(&self, duty: Duty) {
        let mut agenda = Agenda::new(duty.list.clone());
        let mut retried_at = Instant::now();
        loop {
            if retried_at.elapsed() > RETRY_INTERVAL {
                agenda.failed.clear();
                retried_at = Instant::now();
            }
            if self.work_a_while(&duty, &mut agenda).await != Ok(Backlog::Remains) {
                tokio::select! {
                    () = tokio::time::sleep(TICK) => {}
                    () = self.orders_given.notified(), if duty.list == List::OpenOrders => {}
                }
            }
        }
    }

    /// Reads the list, and works until that should be done again, or nothing is due.
    async fn work_a_while(&self, duty: &Duty, agenda: &mut Agenda) -> Result<Backlog> {
        let began = Instant::now();
        if agenda.refresh(&self.upkeep, self.store.now().plus(FORESIGHT)).await? == Sight::Partial {
            return self.do_round(duty, agenda).await.map(|_| Backlog::Remains);
        }
        let until = Instant::now() + TICK.max(began.elapsed() * WORK_PER_REFRESH);
        loop {
            let backlog = self.do_round(duty, agenda).await?;
            if backlog == Backlog::Cleared || Instant::now() > until {
                return Ok(backlog);
            }
        }
    }

    async fn do_round(&self, duty: &Duty, agenda: &mut Agenda) -> Result<Backlog> {
        let tasks = agenda.take(self.store.now(), CHORES_AT_ONCE);
        let lane_of = |task: &Task| (task.wallet, Lane::for_upkeep(&self.store, task.wallet));
        let lanes: HashMap<_, _> = tasks.iter().map(lane_of).collect();
        let outcomes = join_all(tasks.iter().map(|&task| lanes[&task.wallet].execute((duty.chore)(task)))).await;
        if outcomes.iter().any(Result::is_err) {
            // If the whole store is down, no item is to blame.
            self.store.health().await?;
        }
        let mut backlog = if tasks.len() == CHORES_AT_ONCE { Backlog::Remains } else { Backlog::Cleared };
        for (task, outcome) in tasks.into_iter().zip(outcomes) {
            match outcome {
                Ok(None) => {}
                Ok(Some(_left)) => {
                    agenda.put_back(task);
                    backlog = Backlog::Remains;
                }
                Err(refusal) => {
                    tracing::error!(expiry = ?(duty.chore)(task), cause = ?refusal.message, "cannot record an expiry");
                    agenda.failed.insert(task.id);
                }
            }
        }
        Ok(backlog)
    }
}
