//! How the writer has fared lately.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;
use valetkey_ledger::{Head, Names, Rules, Sealed, State};
use valetkey_protocol::{Refusal, Result, Timestamp};

use crate::writer::Job;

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
pub(crate) struct Vitals {
    last_commit: Mutex<Option<(Instant, Result<()>)>>,
    pub(crate) last_entry_at: Mutex<Option<Timestamp>>,
    /// Held while a probe is in line, so that a flood of health checks sends one.
    pub(crate) probing: tokio::sync::Mutex<()>,
}

impl Vitals {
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

/// A job that changes nothing, and otherwise goes all the way that a change does.
pub(crate) struct Probe(pub(crate) oneshot::Sender<Result<()>>);

impl Job for Probe {
    fn names(&self, _: &mut Names) {}

    fn decide(&mut self, _: &Rules, _: &dyn State, _: &Head, _: Timestamp) -> Option<Sealed> {
        None
    }

    fn answer(self: Box<Self>, failure: Option<&Refusal>) {
        // Whoever asked may have given up.
        let _ = self.0.send(failure.cloned().map_or(Ok(()), Err));
    }
}
