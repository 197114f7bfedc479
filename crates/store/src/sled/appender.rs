use std::{path::Path, sync::Arc};

use valetkey_ledger::{Head, Names, Sealed, State};
use valetkey_protocol::{Reason, Result};

use super::{
    DiskError,
    folder::ImportFlag,
    journal::{End, JournalWriter},
    shared::Shared,
    sync_mark::SyncMark,
};
use crate::{
    OpenError,
    backend::{Appender, Feed, Source},
};

// A checkpoint is due at either size. They bound its pause, the memory that waits for it, and the replay at a start.
const CHECKPOINT_KEYS: usize = 1024;
const CHECKPOINT_BYTES: u64 = 8 << 20;
const ENTRIES_REPLAYED_AT_ONCE: usize = 256;

pub(super) struct SledAppender {
    shared: Arc<Shared>,
    writer: JournalWriter,
    sync_mark: SyncMark,
    import_flag: ImportFlag,
    checkpointed: End,
}

impl SledAppender {
    /// Replays the entries since the last checkpoint, and leaves the journal ready for the next.
    pub(super) fn recover(shared: Arc<Shared>, ledger: &Path) -> Result<Self, OpenError> {
        let mut appender = Self {
            writer: shared.journal.writer().map_err(OpenError::io(ledger))?,
            sync_mark: SyncMark::open(ledger).map_err(OpenError::io(ledger))?,
            import_flag: ImportFlag::of(ledger),
            checkpointed: shared.end(),
            shared,
        };
        appender.replay().map_err(OpenError::unreadable)?;
        Ok(appender)
    }

    fn replay(&mut self) -> Result<(), DiskError> {
        while let entries @ [_, ..] = &mut self.entries_after(self.shared.end())?[..] {
            // The last process may have been killed before syncing them. Or its sync failed, after which the kernel
            // takes the pages for written, and only writing them anew gets them to the disk.
            if !entries.iter().all(|sealed| self.sync_mark.vouches_for(sealed.entry.number)) {
                self.writer.write(&self.shared.end(), entries)?;
            }
            for sealed in entries {
                let completed = sealed.complete(|it| it.apply(self.shared.record(it.key())?.as_ref()));
                completed.map_err(|refusal| DiskError::Damaged(refusal.message))?;
                self.shared.publish(std::slice::from_ref(sealed));
            }
            if self.is_checkpoint_due() {
                self.checkpoint()?;
            }
        }
        let end = self.shared.end();
        self.sync_mark.check(&end, self.writer.has_more_than_zeros_after(&end)?)?;
        self.writer.cut(&end)?;
        Ok(self.sync_mark.begin(end.head.next)?)
    }

    fn entries_after(&self, mut end: End) -> Result<Vec<Sealed>, DiskError> {
        let mut entries = Vec::new();
        while entries.len() < ENTRIES_REPLAYED_AT_ONCE
            && let Some(sealed) = self.shared.journal.find(end.place())?
        {
            end = end.after(&sealed);
            entries.push(sealed);
        }
        Ok(entries)
    }

    fn is_checkpoint_due(&self) -> bool {
        self.shared.end().offset - self.checkpointed.offset >= CHECKPOINT_BYTES
            || self.shared.unwritten_keys() >= CHECKPOINT_KEYS
    }

    fn checkpoint(&mut self) -> Result<(), DiskError> {
        if self.shared.end() != self.checkpointed {
            self.shared.checkpoint()?;
            self.checkpointed = self.shared.end();
        }
        Ok(())
    }
}

impl Appender for SledAppender {
    fn begin(&mut self, _: &dyn Fn() -> Names, _: Feed<'_>) -> Result<Head> {
        self.shared.health().map(|()| self.shared.end().head)
    }

    fn state(&self) -> &dyn State {
        &*self.shared
    }

    fn commit(&mut self, entries: &[Sealed]) -> Result<()> {
        let Some(last) = entries.last() else { return Ok(()) };
        if let Err(error) = self.writer.write(&self.shared.end(), entries) {
            self.shared.fail(&error.into());
            return Err(Reason::OutcomeUnknown
                .because("a write to the broker's disk failed; once it has restarted, send the same request again"));
        }
        self.sync_mark.note(last.entry.next);
        self.shared.publish(entries);
        Ok(())
    }

    fn tidy(&mut self, _: Feed<'_>) {
        if self.shared.health().is_ok()
            && self.is_checkpoint_due()
            && let Err(error) = self.checkpoint()
        {
            self.shared.fail(&error);
        }
    }

    fn set_importing(&mut self, is_importing: bool) -> Result<()> {
        Ok(self.import_flag.set(is_importing).map_err(DiskError::from)?)
    }

    /// Best effort: the next start does whatever fails here.
    fn close(&mut self) {
        if self.shared.health().is_ok() {
            let _ = self.writer.cut(&self.shared.end());
            let _ = self.checkpoint();
        }
        self.shared.close();
    }
}
