//! A note, outside the journal, of how far it has reached.
//!
//! A damaged entry looks like one that a crash cut short, and would be dropped with all that follows it. The note is
//! written after each sync and never synced itself, so it can lag but never lead.

#[cfg(unix)]
use std::os::unix::fs::FileExt;
use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

#[cfg(not(unix))]
use super::folder::FileExt;

pub(super) struct Witness {
    file: File,
    path: PathBuf,
    /// At the start, the entries before this number were known to have been synced.
    pub(super) reached: u64,
}

impl Witness {
    pub(super) fn open(ledger: &Path) -> io::Result<Self> {
        let (path, mut text) = (ledger.join("reached"), Vec::new());
        let mut file = File::options().read(true).write(true).create(true).truncate(false).open(&path)?;
        file.read_to_end(&mut text)?;
        let reached = String::from_utf8_lossy(&text).trim().parse().ok();
        if reached.is_none() && !text.is_empty() {
            tracing::warn!(path = %path.display(), "the note of the journal's length is unreadable, and is not checked");
            file.set_len(0)?;
        }
        Ok(Self { file, path, reached: reached.unwrap_or(0) })
    }

    /// Says what is missing, if the journal that ends before entry `next` once went further.
    pub(super) fn check(&self, next: u64) -> Result<(), String> {
        if self.reached <= next {
            return Ok(());
        }
        let (last, path) = (self.reached - 1, self.path.display());
        Err(format!(
            "journal entries {next} to {last} are missing; restore a backup, or delete {path} to accept the loss"
        ))
    }

    pub(super) fn note(&self, next: u64) {
        // If it fails, the note lags.
        let _ = self.file.write_all_at(format!("{next:020}\n").as_bytes(), 0);
    }
}
