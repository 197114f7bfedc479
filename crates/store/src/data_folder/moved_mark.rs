use std::{
    fs, io,
    io::Write,
    path::{Path, PathBuf},
};

use super::{
    files::{give_to_owner, sync_names},
    journal::Journal,
};
use crate::OpenError;

/// A file that says where the ledger has been migrated to.
pub(crate) struct MovedMark {
    ledger: PathBuf,
}

impl MovedMark {
    pub(crate) fn of(data_folder: &Path) -> Self {
        Self { ledger: data_folder.join("ledger") }
    }

    fn path(&self) -> PathBuf {
        self.ledger.join("migrated")
    }

    /// Fails if the ledger has moved, unless that was to `allowed`.
    pub(crate) fn check(&self, allowed: Option<&str>) -> Result<(), OpenError> {
        match fs::read(self.path()).map(|bytes| String::from_utf8_lossy(&bytes).trim().to_owned()) {
            Ok(to) if Some(&*to) != allowed => Err(OpenError::Moved { to, mark: self.path() }),
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(OpenError::Io { path: self.path(), cause }),
            _ => Ok(()),
        }
    }

    pub(crate) fn set(&self, to: &str) -> Result<(), OpenError> {
        // Format 1 knew no such mark.
        Journal::open_to_write(&self.ledger, None)?;
        let write = || {
            let mut draft = tempfile::NamedTempFile::new_in(&self.ledger)?;
            writeln!(draft, "{to}")?;
            draft.as_file().sync_all()?;
            match draft.persist_noclobber(self.path()) {
                Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
                _ => sync_names(&self.ledger),
            }
        };
        write().map_err(OpenError::io(self.path()))?;
        give_to_owner(&self.ledger);
        // Another migration may have been first.
        self.check(Some(to))
    }
}
