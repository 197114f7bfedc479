//! A note, outside the journal, of how far it has reached.
//!
//! A damaged entry looks like one that a crash cut short, and would be dropped with all that follows it. The note is
//! written after each sync of the journal and is itself synced only at a start, so it can lag but never lead.

#[cfg(unix)]
use std::os::unix::fs::FileExt;
use std::{
    fs,
    fs::File,
    io,
    path::{Path, PathBuf},
};

#[cfg(not(unix))]
use super::files::FileExt;
use super::{
    error::{DiskError, REMEDY},
    files,
    journal::End,
    tail::Tail,
};

const NOTE_BYTES: usize = 21;

/// What the note said at the start.
pub(super) struct Reached {
    path: PathBuf,
    /// The entries before this number were known to have been synced.
    next: Option<u64>,
    /// The broker pads its own. A bare number is the operator's consent to lose that entry and all after it.
    is_by_hand: bool,
}

impl Reached {
    pub(super) fn read(ledger: &Path) -> io::Result<Self> {
        let path = ledger.join("reached");
        let text = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            text => text?,
        };
        Ok(Self { path, next: String::from_utf8_lossy(&text).trim().parse().ok(), is_by_hand: text.len() < NOTE_BYTES })
    }

    pub(super) fn vouches_for(&self, end: &End) -> bool {
        self.next.is_some_and(|next| end.head.next <= next)
    }

    /// Refuses a journal that ends at `end`, if it once went further or its `tail` may have been answered.
    pub(super) fn check(&self, end: &End, tail: Option<Tail>, may_give_up: bool) -> Result<(), DiskError> {
        let next = end.head.next;
        let offset = end.offset;
        let path = self.path.display();
        let stake = match (self.next, tail) {
            (Some(reached), _) if next < reached => format!("the journal went on to id {}", reached - 1),
            (Some(reached), _) if next == reached && self.is_by_hand && may_give_up => return Ok(()),
            (None, Some(_)) => "how far the journal went is unknown".to_owned(),
            (_, Some(Tail::Damaged)) => "more follows it than one torn commit can explain".to_owned(),
            _ => return Ok(()),
        };
        Err(DiskError::Damaged(format!(
            "journal entry {next}, at byte {offset}, is damaged or missing, and {stake}; {}, or write {next} into {path} to \
             give up that entry and all after it",
            REMEDY
        )))
    }

    /// Makes a first note that will be there after any crash.
    pub(super) fn begin(self, next: u64) -> io::Result<SyncMark> {
        let mark = SyncMark(File::options().write(true).create(true).truncate(false).open(&self.path)?);
        mark.write(next)?;
        mark.0.set_len(NOTE_BYTES as u64)?;
        mark.0.sync_all()?;
        files::sync_names(&self.path).map(|()| mark)
    }
}

pub(super) struct SyncMark(File);

impl SyncMark {
    pub(super) fn note(&self, next: u64) {
        // If it fails, the note lags.
        let _ = self.write(next);
    }

    fn write(&self, next: u64) -> io::Result<()> {
        self.0.write_all_at(format!("{next:020}\n").as_bytes(), 0)
    }
}
