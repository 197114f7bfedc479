//! The ledger in a data folder.
//!
//! A commit is one write to the journal file and one sync. What follows from its entries waits in memory and is written
//! to sled behind, coalesced, at a *checkpoint*; a start replays the entries since the last one. A commit through sled
//! would cost ten times as much, in hand-overs between its threads and in syncs that do not reach the drive.

mod appender;
mod error;
mod failure;
mod files;
mod frame;
mod index;
mod journal;
mod journal_repair;
mod layers;
mod markers;
mod moved_mark;
mod reader;
mod replay;
mod sync_mark;
mod tail;

use std::{path::Path, sync::Arc};

use self::{
    appender::FolderAppender, error::DiskError, files::ImportFlag, index::Index, journal::Journal, layers::Layers,
    reader::FolderReader, sync_mark::Reached,
};
pub(crate) use self::{journal_repair::JournalFile, moved_mark::MovedMark};
use crate::{
    Challenges, OpenError,
    backend::{Damage, Inspected, Opened, Opening},
};

pub(crate) fn open(data_folder: &Path, opening: &Opening) -> Result<Opened, OpenError> {
    let ledger = data_folder.join("ledger");
    if !opening.may_create && files::holds_nothing(&ledger) {
        return Err(OpenError::NoLedger(data_folder.display().to_string()));
    }
    let lock = files::lock(data_folder)?;
    MovedMark::of(data_folder).check(None)?;
    let is_new = files::holds_nothing(&ledger);
    if is_new {
        Journal::create(&ledger, opening.broker)?;
    }
    let appender = FolderAppender::open(&ledger, opening.broker, lock)?;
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
    let ledger = data_folder.join("ledger");
    let mut remarks = Vec::new();
    if files::holds_nothing(&ledger) {
        return Err(OpenError::NoLedger(data_folder.display().to_string()));
    }
    let lock = files::lock_to_read(data_folder)?;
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
        source: Arc::new(FolderReader::new(Arc::new(layers))),
        is_importing: ImportFlag::of(&ledger).is_set().map_err(OpenError::io(&ledger))?,
        remarks,
    })
}
