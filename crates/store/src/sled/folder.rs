//! The files around the journal and its index.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
};

use crate::OpenError;

/// Makes the folder if need be, and holds it against other processes for as long as the returned file is open.
pub(super) fn lock(folder: &Path) -> Result<File, OpenError> {
    fs::create_dir_all(folder).map_err(OpenError::io(folder))?;
    let path = folder.join("lock");
    let file = File::options().create(true).append(true).open(&path).map_err(OpenError::io(&path))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(OpenError::InUse(folder.to_owned())),
        Err(TryLockError::Error(cause)) => Err(OpenError::Io { path, cause }),
    }
}

/// A crash while sled writes a snapshot leaves a partial one, which sled 0.34 would read and then refuse to start.
pub(super) fn remove_partial_snapshots(database: &Path) -> io::Result<()> {
    fs::create_dir_all(database)?;
    for file in fs::read_dir(database)? {
        let path = file?.path();
        if path.extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

/// Renames `folder` to end in `.damaged`, in place of an earlier one.
pub(super) fn set_aside(folder: &Path) -> io::Result<()> {
    let aside = folder.with_extension("damaged");
    if aside.try_exists()? {
        fs::remove_dir_all(&aside)?;
    }
    fs::rename(folder, aside)
}

/// Makes the names in and just above `path` durable.
pub(super) fn sync_names(path: &Path) -> io::Result<()> {
    if cfg!(unix) {
        for folder in path.canonicalize()?.ancestors().take(3) {
            match File::open(folder) {
                Ok(folder) => folder.sync_all()?,
                // A parent that we may not read is not one that we made.
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {}
                Err(error) => return Err(error),
            }
        }
    }
    Ok(())
}

/// A file that is there while a copy into the store is unfinished.
pub(super) struct ImportFlag {
    ledger: PathBuf,
    path: PathBuf,
}

impl ImportFlag {
    pub(super) fn of(ledger: &Path) -> Self {
        Self { ledger: ledger.to_owned(), path: ledger.join("importing") }
    }

    pub(super) fn is_set(&self) -> io::Result<bool> {
        self.path.try_exists()
    }

    pub(super) fn set(&self, is_importing: bool) -> io::Result<()> {
        if is_importing { File::create(&self.path)?.sync_all() } else { fs::remove_file(&self.path) }?;
        sync_names(&self.ledger)
    }
}

/// What Unix has built in.
#[cfg(not(unix))]
pub(super) trait FileExt {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.at(offset, |mut file| io::Read::read_exact(&mut file, buffer))
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.at(offset, |mut file| io::Write::write_all(&mut file, bytes))
    }

    fn at(&self, offset: u64, work: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()>;
}

#[cfg(not(unix))]
impl FileExt for File {
    fn at(&self, offset: u64, work: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        static CURSOR: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
        let (_cursor, mut file) = (CURSOR.lock(), self);
        io::Seek::seek(&mut file, io::SeekFrom::Start(offset)).and_then(|_| work(file))
    }
}
