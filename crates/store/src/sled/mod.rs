//! The ledger in a data folder.
//!
//! A commit is one write to the journal file and one sync. What follows from its entries waits in memory and is written
//! to sled behind, coalesced, at a *checkpoint*; a start replays the entries since the last one. A commit through sled
//! would cost ten times as much, in hand-overs between its threads and in syncs that do not reach the drive.

mod appender;
mod failure;
mod folder;
mod index;
mod journal;
mod layers;
mod markers;
mod mend;
mod pairs;
mod reader;
mod replay;
mod sync_mark;
mod tail;

use std::{io, path::Path, sync::Arc};

use valetkey_ledger::codec::DecodeError;
use valetkey_protocol::{Reason, Refusal};

use self::{
    appender::SledAppender, folder::ImportFlag, index::Index, journal::Journal, layers::Layers, reader::SledReader,
    sync_mark::Reached,
};
pub(crate) use self::{folder::MovedMark, mend::JournalFile};
use crate::{
    Challenges, OpenError,
    backend::{Damage, Inspected, Opened, Opening},
};

const REMEDY: &str = "run `valetkey repair --from BACKUP`, or restore a backup";

#[derive(Debug, thiserror::Error)]
enum DiskError {
    #[error(transparent)]
    Sled(#[from] sled::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("a stored value is damaged: {0}")]
    Decode(#[from] DecodeError),
    #[error("{0}")]
    Damaged(String),
}

impl From<DiskError> for Refusal {
    fn from(error: DiskError) -> Self {
        tracing::error!(%error, "storage fault");
        Reason::Unavailable.because(format_args!("storage fault: {error}"))
    }
}

pub(crate) fn open(data_folder: &Path, opening: &Opening) -> Result<Opened, OpenError> {
    let ledger = data_folder.join("ledger");
    if !opening.may_create && folder::holds_nothing(&ledger) {
        return Err(OpenError::NoLedger(data_folder.display().to_string()));
    }
    let lock = folder::lock(data_folder)?;
    MovedMark::of(data_folder).check(None)?;
    let is_new = folder::holds_nothing(&ledger);
    if is_new {
        Journal::create(&ledger, opening.broker)?;
    }
    let appender = SledAppender::open(&ledger, opening.broker, lock)?;
    Ok(Opened {
        head: appender.head(),
        source: appender.source(),
        appender: Box::new(appender),
        challenges: Challenges::in_memory(opening.challenge_bytes),
        is_new,
        is_importing: ImportFlag::of(&ledger).is_set().map_err(OpenError::io(&ledger))?,
    })
}

/// Writes nothing in the folder, so it works on a disk that is full or read-only.
pub(crate) fn inspect(data_folder: &Path, damage: Damage) -> Result<Inspected, OpenError> {
    let (ledger, mut remarks) = (data_folder.join("ledger"), Vec::new());
    if folder::holds_nothing(&ledger) {
        return Err(OpenError::NoLedger(data_folder.display().to_string()));
    }
    let lock = folder::lock_to_read(data_folder)?;
    let journal = Journal::open_to_read(&ledger)?;
    let index = Index::open_copy(&ledger, lock, damage, &mut remarks)?;
    let layers = Layers::new(journal, index).map_err(OpenError::unreadable)?;
    let mut check = || -> Result<(), DiskError> {
        replay::to_the_end(&layers, |_, _| Ok(()))?;
        let tail = layers.journal.tail(&layers.end())?;
        Reached::read(&ledger)?.check(&layers.end(), tail, false)?;
        if tail.is_some() {
            remarks.push(
                "The journal ends in part of a commit that was never answered. The next start sets that aside.".into(),
            );
        }
        Ok(())
    };
    check().map_err(OpenError::unreadable)?;
    Ok(Inspected {
        broker: layers.journal.broker,
        format: layers.journal.format,
        source: Arc::new(SledReader::new(Arc::new(layers))),
        is_importing: ImportFlag::of(&ledger).is_set().map_err(OpenError::io(&ledger))?,
        remarks,
    })
}
