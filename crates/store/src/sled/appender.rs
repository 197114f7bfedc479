use std::{
    fs::File,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::RwLock;
use valetkey_ledger::{Archive, Head, Names, Sealed, State};
use valetkey_protocol::{Address, Reason, Result};

use super::{
    DiskError,
    folder::{self, ImportFlag},
    index::Index,
    journal::{Journal, JournalWriter},
    replay,
    shared::Shared,
    sync_mark::{Reached, SyncMark},
};
use crate::{
    OpenError,
    backend::{Appender, Commit, Feed, Snapshot, Source},
};

const PAUSE_BETWEEN_RECOVERIES: Duration = Duration::from_millis(200);

pub(super) struct SledAppender {
    files: Files,
    readers: Arc<Current>,
    ledger: PathBuf,
    next_recovery: Instant,
    /// Of the data folder. It is last, so that it outlasts the files.
    _lock: FolderLock,
}

/// All that is opened anew after a failure.
struct Files {
    shared: Arc<Shared>,
    writer: JournalWriter,
    sync_mark: SyncMark,
}

impl Files {
    /// Replays the entries since the last checkpoint, and leaves the journal ready for the next.
    fn open(ledger: &Path, broker: Address) -> Result<Self, OpenError> {
        let journal = Journal::open_to_write(ledger, Some(broker))?;
        folder::sync_names(ledger).map_err(OpenError::io(ledger))?;
        let shared = Arc::new(Shared::new(journal, Index::open(ledger)?).map_err(OpenError::unreadable)?);
        let recover = || -> Result<Self, DiskError> {
            let (mut writer, reached) = (shared.journal.writer()?, Reached::read(ledger)?);
            // The last process may have been killed before it synced them.
            replay::to_the_end(&shared, |start, end| {
                if reached.vouches_for(end) { Ok(()) } else { Ok(writer.write_again(start, end)?) }
            })?;
            let (end, tail) = (shared.end(), shared.journal.tail(&shared.end())?);
            reached.check(&end, tail, true)?;
            if tail.is_some() {
                writer.keep_tail(&end)?;
            }
            writer.cut(&end)?;
            Ok(Self { sync_mark: reached.begin(end.head.next)?, writer, shared })
        };
        recover().map_err(OpenError::unreadable)
    }
}

/// Closing the file is not enough: a child process that is being started has a copy of it for a moment.
struct FolderLock(File);

impl Drop for FolderLock {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

impl SledAppender {
    pub(super) fn open(ledger: &Path, broker: Address, lock: File) -> Result<Self, OpenError> {
        let files = Files::open(ledger, broker);
        folder::give_to_owner(ledger);
        let files = files?;
        let readers = Arc::new(Current(RwLock::new(files.shared.clone())));
        Ok(Self { files, readers, ledger: ledger.to_owned(), next_recovery: Instant::now(), _lock: FolderLock(lock) })
    }

    pub(super) fn head(&self) -> Head {
        self.files.shared.end().head
    }

    pub(super) fn source(&self) -> Arc<dyn Source> {
        self.readers.clone()
    }

    /// After a failure, neither the page cache nor sled can be trusted. So once the disk takes writes again, this does
    /// what a restart would. Until then, reads go on.
    fn recover(&mut self) {
        let Files { shared, writer, .. } = &mut self.files;
        if shared.health().is_ok() || Instant::now() < self.next_recovery {
            return;
        }
        let (started, end) = (Instant::now(), shared.end());
        if writer.try_again(&end).is_ok() {
            shared.close();
            match Files::open(&self.ledger, shared.journal.broker) {
                Ok(files) if files.shared.end() == end => {
                    *self.readers.0.write() = files.shared.clone();
                    self.files = files;
                    tracing::info!("the data folder takes writes again");
                }
                Ok(_) => shared.fail(&"the journal is no longer as it was written"),
                Err(error) => shared.fail(&error),
            }
        }
        self.next_recovery = Instant::now() + PAUSE_BETWEEN_RECOVERIES.max(started.elapsed());
    }
}

impl Appender for SledAppender {
    fn begin(&mut self, _: &dyn Fn() -> Names, _: Feed<'_>) -> Result<Head> {
        self.recover();
        self.files.shared.health().map(|()| self.head())
    }

    fn state(&self) -> &dyn State {
        &*self.files.shared
    }

    fn commit(&mut self, entries: &[Sealed], _: Feed<'_>) -> Result<Commit> {
        let Files { shared, writer, sync_mark } = &mut self.files;
        let Some(last) = entries.last() else {
            // It stands for a change in a health check, so it needs the room that one would.
            if let Err(error) = writer.grow_beyond(shared.end().offset) {
                shared.fail(&error);
                shared.health()?;
            }
            return Ok(Commit::Durable);
        };
        if let Err(error) = writer.write(&shared.end(), entries) {
            shared.fail(&error);
            return Err(
                Reason::OutcomeUnknown.because("a write to the broker's disk failed; send the same request again")
            );
        }
        sync_mark.note(last.entry.next);
        shared.publish(entries);
        Ok(Commit::Durable)
    }

    fn tidy(&mut self, _: bool, _: Feed<'_>) {
        self.recover();
        let shared = &self.files.shared;
        if shared.health().is_ok()
            && shared.is_checkpoint_due()
            && let Err(error) = shared.checkpoint()
        {
            shared.fail(&error);
        }
    }

    fn set_importing(&mut self, is_importing: bool) -> Result<()> {
        Ok(ImportFlag::of(&self.ledger).set(is_importing).map_err(DiskError::from)?)
    }

    /// Best effort: the next start does whatever fails here.
    fn close(&mut self) {
        let Files { shared, writer, .. } = &mut self.files;
        if shared.health().is_ok() {
            let _ = writer.cut(&shared.end());
            let _ = shared.checkpoint();
        }
        shared.close();
        folder::give_to_owner(&self.ledger);
    }
}

/// Leads readers to the files that are open now.
struct Current(RwLock<Arc<Shared>>);

impl Current {
    fn get(&self) -> Arc<Shared> {
        self.0.read().clone()
    }
}

impl Source for Current {
    fn read_from_memory(&self, query: &mut dyn FnMut(&dyn Archive)) -> bool {
        self.get().read_from_memory(query)
    }

    fn read(&self, query: &mut dyn FnMut(&dyn Archive)) -> Result<()> {
        self.get().read(query)
    }

    fn health(&self) -> Result<()> {
        self.get().health()
    }

    fn journal_bytes(&self) -> Result<u64> {
        self.get().journal_bytes()
    }

    fn snapshot(&self, work: &mut dyn FnMut(&dyn Snapshot)) -> Result<()> {
        self.get().snapshot(work)
    }
}
