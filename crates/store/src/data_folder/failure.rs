//! Whether the data folder has failed. After a failed write or sync, what the disk holds is unknown, and a later sync
//! that succeeds proves nothing. So this is never cleared: the files are opened anew, with another.

use std::fmt::Display;

use parking_lot::Mutex;
use valetkey_protocol::{Reason, Result};

const RETRY_AFTER_MS: u64 = 1000;

#[derive(Default)]
pub(super) struct Failure(Mutex<Option<String>>);

impl Failure {
    pub(super) fn note(&self, error: &dyn Display) {
        let cause = error.to_string();
        if self.0.lock().replace(cause.clone()).is_none_or(|earlier| earlier != cause) {
            tracing::error!(cause, "the data folder has failed; every change is refused until it takes writes again");
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.0.lock().is_none() {
            return Ok(());
        }
        // The cause can name paths, so it is only in the log.
        let refusal =
            Reason::Unavailable.because("the broker's disk is full or has failed; nothing was changed, so try again");
        Err(refusal.with(|it| it.retry_after_ms = Some(RETRY_AFTER_MS)))
    }
}
