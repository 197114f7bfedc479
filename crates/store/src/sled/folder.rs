//! The files around the database.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::Path,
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

/// Makes the names of a new database's files and folders durable.
pub(super) fn sync_names(database: &Path) -> io::Result<()> {
    if cfg!(unix) {
        for folder in database.canonicalize()?.ancestors().take(3) {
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
