//! What happens because time passes.

use std::{sync::Arc, time::Duration};

use futures_util::future::try_join_all;
use tokio::time::MissedTickBehavior;
use valetkey_ledger::Expire;
use valetkey_protocol::Result;

use super::Broker;

const TICK: Duration = Duration::from_millis(250);
const TICKS_BETWEEN_SWEEPS: u64 = 4;
const EXPIRIES_AT_ONCE: usize = 512;

impl Broker {
    pub(crate) async fn keep_house(self: Arc<Self>) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let chores = async {
            for round in 0_u64.. {
                ticks.tick().await;
                self.store.tidy();
                // The store logs its own faults, and the next tick tries again.
                let _ = self.record_expiries().await;
                if round.is_multiple_of(TICKS_BETWEEN_SWEEPS) {
                    self.throttle.sweep();
                    let _ = self.store.sweep().await;
                }
            }
        };
        self.stopping.run_until_cancelled(chores).await;
    }

    pub(crate) async fn record_expiries(&self) -> Result<()> {
        loop {
            let due = self.store.read(|archive, now| Expire::due(archive, now, EXPIRIES_AT_ONCE)).await?;
            let is_last = due.len() < EXPIRIES_AT_ONCE;
            try_join_all(due.into_iter().map(|expiry| self.store.execute(expiry))).await?;
            if is_last {
                return Ok(());
            }
        }
    }
}
