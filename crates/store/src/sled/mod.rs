//! The ledger in a data folder.
//!
//! A commit is one write to the journal file and one sync. What follows from its entries waits in memory and is written
//! to sled behind, coalesced, at a *checkpoint*; a start replays the entries since the last one. A commit through sled
//! would cost ten times as much, in hand-overs between its threads and in syncs that do not reach the drive.

mod appender;
mod challenges;
mod folder;
mod index;
mod journal;
mod markers;
mod pairs;
mod shared;
mod sync_mark;

use std::{io, path::Path, sync::Arc};

use valetkey_ledger::codec::DecodeError;
use valetkey_protocol::{Reason, Refusal};

pub(crate) use self::challenges::Table;
use self::{appender::SledAppender, folder::ImportFlag, index::Index, journal::Journal, shared::Shared};
use crate::{
    Challenges, OpenError,
    backend::{Opened, Opening},
};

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
    if opening.broker.is_none() && !ledger.exists() {
        return Err(OpenError::NoLedger(data_folder.display().to_string()));
    }
    let lock = folder::lock(data_folder)?;
    std::fs::create_dir_all(&ledger).map_err(OpenError::io(&ledger))?;
    let mut journal = Journal::open(&ledger, opening.broker)?;
    if opening.broker.is_some() {
        journal.raise_format()?;
    }
    folder::sync_names(&ledger).map_err(OpenError::io(&ledger))?;
    let shared =
        Arc::new(Shared::new(journal, Index::open(&ledger, lock, opening.damage)?).map_err(OpenError::unreadable)?);
    Ok(Opened {
        appender: Box::new(SledAppender::recover(shared.clone(), &ledger)?),
        head: shared.end().head,
        broker: shared.journal.broker,
        format: shared.journal.format,
        source: shared,
        challenges: Challenges::in_memory(opening.challenge_bytes),
        is_importing: ImportFlag::of(&ledger).is_set().map_err(OpenError::io(&ledger))?,
    })
}
