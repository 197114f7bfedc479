use std::{
    fs::File,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use valetkey_ledger::{Head, Names, Sealed, State};
use valetkey_protocol::{Address, Reason, Result};

use super::{
    error::DiskError,
    files,
    files::ImportFlag,
    index::Index,
    journal::{Journal, JournalWriter},
    layers::Layers,
    reader::FolderReader,
    replay,
    sync_mark::{Reached, SyncMark},
};
use crate::{
    OpenError,
    backend::{Appender, Commit, Feed, Source},
};

const PAUSE_BETWEEN_RECOVERIES: Duration = Duration::from_millis(200);

pub(super) struct FolderAppender {
    files: Files,
    readers: Arc<FolderReader>,
    ledger: PathBuf,
    next_recovery: Instant,
    /// Of the data folder. It is last, so that it outlasts the files.
    _lock: FolderLock,
}

/// All that is opened anew after a failure.
struct Files {
    layers: Arc<Layers>,
    writer: JournalWriter,
    sync_mark: SyncMark,
}

impl Files {
    /// Replays the entries since the last checkpoint, and leaves the journal ready for the next.
    fn open(ledger: &Path, broker: Address) -> Result<Self, OpenError> {
        let journal = Journal::open_to_write(ledger, Some(broker))?;
        files::sync_names(ledger).map_err(OpenError::io(ledger))?;
        let layers = Arc::new(Layers::new(journal, Index::open(ledger)?).map_err(OpenError::unreadable)?);
        let recover = || -> Result<Self, DiskError> {
            let mut writer = layers.journal.writer()?;
            let reached = Reached::read(ledger)?;
            // The last process may have been killed before it synced them.
            replay::to_the_end(&layers, |start, end| {
                if reached.vouches_for(end) { Ok(()) } else { Ok(writer.write_again(start, end)?) }
            })?;
            let end = layers.end();
            let tail = layers.journal.tail(&layers.end())?;
            reached.check(&end, tail, true)?;
            if tail.is_some() {
                writer.keep_tail(&end)?;
            }
            writer.cut(&end)?;
            Ok(Self { sync_mark: reached.begin(end.head.next)?, writer, layers })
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

impl FolderAppender {
    pub(super) fn open(ledger: &Path, broker: Address, lock: File) -> Result<Self, OpenError> {
        let files = Files::open(ledger, broker);
        files::give_to_owner(ledger);
        let files = files?;
        let readers = Arc::new(FolderReader::new(files.layers.clone()));
        Ok(Self { files, readers, ledger: ledger.to_owned(), next_recovery: Instant::now(), _lock: FolderLock(lock) })
    }

    pub(super) fn head(&self) -> Head {
        self.files.layers.end().head
    }

    pub(super) fn source(&self) -> Arc<dyn Source> {
        self.readers.clone()
    }

    /// After a failure, neither the page cache nor sled can be trusted. So once the disk takes writes again, this does
    /// what a restart would. Until then, reads go on.
    fn recover(&mut self) {
        let Files { layers, writer, .. } = &mut self.files;
        if layers.failure.check().is_ok() || Instant::now() < self.next_recovery {
            return;
        }
        let started = Instant::now();
        let end = layers.end();
        if writer.try_again(&end).is_ok() {
            layers.close();
            match Files::open(&self.ledger, layers.journal.broker) {
                Ok(files) if files.layers.end() == end => {
                    self.readers.switch_to(files.layers.clone());
                    self.files = files;
                    tracing::info!("the data folder takes writes again");
                }
                Ok(_) => layers.failure.note(&"the journal is no longer as it was written"),
                Err(error) => layers.failure.note(&error),
            }
        }
        self.next_recovery = Instant::now() + PAUSE_BETWEEN_RECOVERIES.max(started.elapsed());
    }
}

impl Appender for FolderAppender {
    fn begin(&mut self, _: &dyn Fn() -> Names, _: Feed<'_>) -> Result<Head> {
        self.recover();
        self.files.layers.failure.check().map(|()| self.head())
    }

    fn state(&self) -> &dyn State {
        &*self.files.layers
    }

    fn commit(&mut self, entries: &[Sealed], _: Feed<'_>) -> Result<Commit> {
        let Files { layers, writer, sync_mark } = &mut self.files;
        let Some(last) = entries.last() else {
            // It stands for a change in a health check, so it needs the room that one would.
            if let Err(error) = writer.grow_beyond(layers.end().offset) {
                layers.failure.note(&error);
                layers.failure.check()?;
            }
            return Ok(Commit::Durable);
        };
        if let Err(error) = writer.write(&layers.end(), entries) {
            layers.failure.note(&error);
            return Err(
                Reason::OutcomeUnknown.because("a write to the broker's disk failed; send the same request again")
            );
        }
        sync_mark.note(last.entry.next);
        layers.publish(entries);
        Ok(Commit::Durable)
    }

    fn tidy(&mut self, _: bool, _: Feed<'_>) {
        self.recover();
        let layers = &self.files.layers;
        if layers.failure.check().is_ok()
            && layers.is_checkpoint_due()
            && let Err(error) = layers.checkpoint()
        {
            layers.failure.note(&error);
        }
    }

    fn set_importing(&mut self, is_importing: bool) -> Result<()> {
        Ok(ImportFlag::of(&self.ledger).set(is_importing).map_err(DiskError::from)?)
    }

    /// Best effort: the next start does whatever fails here.
    fn close(&mut self) {
        let Files { layers, writer, .. } = &mut self.files;
        if layers.failure.check().is_ok() {
            let _ = writer.cut(&layers.end());
            let _ = layers.checkpoint();
        }
        layers.close();
        files::give_to_owner(&self.ledger);
    }
}
