//! A note, outside the journal, of how far it has reached.
//!
//! A damaged entry looks like one that a crash cut short, and would be dropped with all that follows it. The note is
//! written after each sync of the journal and is itself synced only at a start, so it can lag but never lead.

#[cfg(unix)]
use std::os::unix::fs::FileExt;
use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

#[cfg(not(unix))]
use super::folder::FileExt;
use super::{DiskError, folder, journal::End};

const NOTE_BYTES: u64 = 21;

pub(super) struct SyncMark {
    file: File,
    path: PathBuf,
    /// At the start, the entries before this number were known to have been synced.
    reached: Option<u64>,
}

impl SyncMark {
    pub(super) fn open(ledger: &Path) -> io::Result<Self> {
        let (path, mut text) = (ledger.join("reached"), Vec::new());
        let mut file = File::options().read(true).write(true).create(true).truncate(false).open(&path)?;
        file.read_to_end(&mut text)?;
        Ok(Self { file, path, reached: String::from_utf8_lossy(&text).trim().parse().ok() })
    }

    pub(super) fn vouches_for(&self, number: u64) -> bool {
        self.reached.is_some_and(|reached| number < reached)
    }

    /// Refuses a journal that ends at `end`, if it once went further or nothing says that its broken tail is harmless.
    pub(super) fn check(&self, end: &End, has_broken_tail: bool) -> Result<(), DiskError> {
        let (next, offset, path) = (end.head.next, end.offset, self.path.display());
        let stake = match self.reached {
            Some(reached) if next < reached => format!("the journal went on to id {}", reached - 1),
            None if has_broken_tail => "how far the journal went is unknown".to_owned(),
            _ => return Ok(()),
        };
        Err(DiskError::Damaged(format!(
            "journal entry {next}, at byte {offset}, is damaged or missing, and {stake}; mend the file from a copy or \
             restore a backup, or write {next} into {path} to give up that entry and all after it"
        )))
    }

    /// Makes a first note that will be there after any crash.
    pub(super) fn begin(&self, next: u64) -> io::Result<()> {
        self.write(next)?;
        self.file.set_len(NOTE_BYTES)?;
        self.file.sync_all()?;
        folder::sync_names(&self.path)
    }

    pub(super) fn note(&self, next: u64) {
        // If it fails, the note lags.
        let _ = self.write(next);
    }

    fn write(&self, next: u64) -> io::Result<()> {
        self.file.write_all_at(format!("{next:020}\n").as_bytes(), 0)
    }
}
