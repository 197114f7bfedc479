use std::sync::Arc;

use valetkey_ledger::{Head, Names, Sealed, State};
use valetkey_protocol::{Reason, Result};

use super::{disk::DiskError, shared::Shared};
use crate::backend::{Appender, Feed, Source};

// A checkpoint is due at either size. They bound its pause, the memory that waits for it, and the replay at a start.
const CHECKPOINT_KEYS: usize = 1024;
const CHECKPOINT_BYTES: usize = 4 << 20;

pub(super) struct SledAppender {
    shared: Arc<Shared>,
    bytes_since_checkpoint: usize,
}

impl SledAppender {
    /// Loads the markers, and replays the entries since the last checkpoint.
    pub(super) fn recover(shared: Arc<Shared>) -> Result<Self> {
        let mut appender = Self { shared: shared.clone(), bytes_since_checkpoint: 0 };
        shared.with_disk(|disk| {
            *shared.head.lock() = disk.checkpointed_head()?;
            for run in disk.markers() {
                shared.restore_markers(run?);
            }
            for sealed in disk.journal(appender.head().next) {
                let sealed = sealed?;
                if !sealed.follows(&appender.head()) {
                    return Err(DiskError::Damaged(format!(
                        "journal entry {} is altered or missing",
                        appender.head().next
                    )));
                }
                appender.advance(&[sealed]);
            }
            disk.witness.check(appender.head().next).map_err(DiskError::Damaged)?;
            // The last process may have been killed between writing these entries and syncing them.
            disk.sync()
        })?;
        Ok(appender)
    }

    pub(super) fn head(&self) -> Head {
        *self.shared.head.lock()
    }

    fn advance(&mut self, entries: &[Sealed]) {
        self.shared.publish(entries);
        self.bytes_since_checkpoint += entries.iter().map(|sealed| sealed.bytes.len()).sum::<usize>();
    }

    fn checkpoint(&mut self) {
        if self.bytes_since_checkpoint == 0 || self.shared.health().is_err() {
            return;
        }
        match self.shared.checkpoint(&self.head()) {
            Ok(()) => self.bytes_since_checkpoint = 0,
            Err(_) => self.shared.fail(),
        }
    }
}

impl Appender for SledAppender {
    fn begin(&mut self, _: &Names, _: Feed<'_>) -> Result<Head> {
        self.shared.health().map(|()| self.head())
    }

    fn state(&self) -> &dyn State {
        &*self.shared
    }

    fn commit(&mut self, entries: &[Sealed]) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        if self.shared.with_disk(|disk| disk.append(entries)).is_err() {
            self.shared.fail();
            return Err(Reason::OutcomeUnknown
                .because("a write to the broker's disk failed; once it has restarted, send the same request again"));
        }
        self.advance(entries);
        Ok(())
    }

    fn tidy(&mut self, _: Feed<'_>) {
        if self.bytes_since_checkpoint >= CHECKPOINT_BYTES || self.shared.unwritten_keys() >= CHECKPOINT_KEYS {
            self.checkpoint();
        }
    }

    fn set_importing(&mut self, is_importing: bool) -> Result<()> {
        self.shared.with_disk(|disk| disk.set_importing(is_importing))
    }

    fn close(&mut self) {
        self.checkpoint();
        // Best effort: without this checkpoint, the next start replays the journal.
        let _ = self.shared.with_disk(|disk| disk.sync());
        self.shared.close();
    }
}
