//! The ledger in a data folder.
//!
//! A commit writes only journal entries. What follows from them waits in memory and is written behind, coalesced,
//! at a *checkpoint*; a start replays the entries since the last one. sled's cost follows the number of scattered
//! keys that it writes, and this keeps that number near one for each change.

mod appender;
mod disk;
mod folder;
mod shared;

use std::{path::Path, sync::Arc};

use valetkey_protocol::wire::Context;

use self::{appender::SledAppender, disk::Disk, shared::Shared};
use crate::{Challenges, OpenError, store::Opened};

pub(crate) fn open(folder: &Path, context: &Context) -> Result<Opened, OpenError> {
    let disk = Disk::open(folder)?;
    disk.claim(context.broker)?;
    let shared = Arc::new(Shared::new(disk));
    let appender = SledAppender::recover(shared.clone()).map_err(OpenError::unreadable)?;
    Ok(Opened {
        head: appender.head(),
        appender: Box::new(appender),
        source: shared,
        challenges: Challenges::in_memory(context.limits.challenge_bytes),
    })
}
