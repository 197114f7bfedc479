use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use valetkey_protocol::{Clock, Timestamp};

/// The ledger's time. When the clock steps back, this stands still until the clock catches up.
#[derive(Debug)]
pub(crate) struct LedgerTime {
    clock: Arc<dyn Clock>,
    latest: AtomicU64,
}

impl LedgerTime {
    pub(crate) fn new(clock: Arc<dyn Clock>) -> Self {
        Self { clock, latest: AtomicU64::new(0) }
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.at_least(self.clock.now())
    }

    pub(crate) fn at_least(&self, time: Timestamp) -> Timestamp {
        time.max(Timestamp::from_millis(self.latest.fetch_max(time.as_millis(), Ordering::Relaxed)))
    }

    /// How far the clock is behind.
    pub(crate) fn lead(&self) -> std::time::Duration {
        self.now().since(self.clock.now())
    }
}
