//! A note, outside sled, of how far the journal has reached.
//!
//! sled takes a damaged log for one that a crash cut short, and opens without a word, minus everything after the
//! damage. The note is written after each sync and never synced itself, so it can lag but never lead.

use std::{
    fs::File,
    io::{self, Read, Seek, Write},
    path::{Path, PathBuf},
};

pub(super) struct Witness {
    file: File,
    path: PathBuf,
}

impl Witness {
    pub(super) fn open(database: &Path) -> io::Result<Self> {
        let path = database.join("reached");
        Ok(Self { file: File::options().read(true).write(true).create(true).truncate(false).open(&path)?, path })
    }

    /// Says what is missing, if the journal that ends before entry `next` once went further.
    pub(super) fn check(&self, next: u64) -> Result<(), String> {
        let mut text = String::new();
        match (&self.file).read_to_string(&mut text).ok().and_then(|_| text.trim().parse::<u64>().ok()) {
            Some(reached) if reached > next => Err(format!(
                "journal entries {next} to {} are missing; restore a backup, or delete {} to accept the loss",
                reached - 1,
                self.path.display()
            )),
            _ => Ok(()),
        }
    }

    pub(super) fn note(&self, next: u64) {
        // If it fails, the note lags.
        let _ = (&self.file).rewind().and_then(|()| (&self.file).write_all(format!("{next:020}\n").as_bytes()));
    }
}
