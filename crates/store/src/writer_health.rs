//! How the writer has fared lately.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use valetkey_protocol::{Refusal, Result, Timestamp};

/// For this long, the outcome of one commit stands for the next.
const FRESH_FOR: Duration = Duration::from_millis(500);

/// What an operator would graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Figures {
    pub journal_bytes: u64,
    /// The time of the last entry, by any broker. `None` if there is none.
    pub last_entry_at: Option<Timestamp>,
}

#[derive(Debug, Default)]
pub(crate) struct WriterHealth {
    last_commit: Mutex<Option<(Instant, Result<()>)>>,
    pub(crate) last_entry_at: Mutex<Option<Timestamp>>,
    /// Held while a probe is in line, so that a flood of health checks sends one.
    pub(crate) probing: tokio::sync::Mutex<()>,
}

impl WriterHealth {
    pub(crate) fn note_commit(&self, outcome: Result<()>) {
        *self.last_commit.lock() = Some((Instant::now(), outcome));
    }

    pub(crate) fn fresh_outcome(&self) -> Option<Result<()>> {
        self.last_commit.lock().clone().filter(|(at, _)| at.elapsed() < FRESH_FOR).map(|(_, outcome)| outcome)
    }

    pub(crate) fn last_failure(&self) -> Option<Refusal> {
        self.last_commit.lock().clone()?.1.err()
    }
}
