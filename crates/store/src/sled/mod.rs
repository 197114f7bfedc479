//! The ledger in a data folder.
//!
//! A commit writes only journal entries. What follows from them waits in memory and is written behind, coalesced,
//! at a *checkpoint*; a start replays the entries since the last one. sled's cost follows the number of scattered
//! keys that it writes, and this keeps that number near one for each change.

mod appender;
mod challenges;
mod disk;
mod folder;
mod shared;
mod witness;

use std::{path::Path, sync::Arc};

pub(crate) use self::challenges::Table;
use self::{appender::SledAppender, disk::Disk, shared::Shared};
use crate::{
    Challenges, OpenError,
    backend::{Opened, Opening},
};

pub(crate) fn open(folder: &Path, opening: &Opening) -> Result<Opened, OpenError> {
    if opening.broker.is_none() && !folder.join("ledger").exists() {
        return Err(OpenError::NoLedger(folder.display().to_string()));
    }
    let disk = Disk::open(folder)?;
    let (broker, is_importing) = (disk.claim(opening.broker)?, disk.is_importing().map_err(OpenError::unreadable)?);
    let shared = Arc::new(Shared::new(disk));
    let appender = SledAppender::recover(shared.clone()).map_err(OpenError::unreadable)?;
    Ok(Opened {
        head: appender.head(),
        appender: Box::new(appender),
        source: shared,
        challenges: Challenges::in_memory(opening.challenge_bytes),
        broker,
        is_importing,
    })
}
