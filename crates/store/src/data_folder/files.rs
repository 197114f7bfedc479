//! The files around the journal and its index.

use std::{
    fs,
    fs::{File, TryLockError},
    io,
    path::{Path, PathBuf},
};

use crate::OpenError;

pub(super) const JOURNAL_DRAFT: &str = "journal.new";

/// Makes the folder if need be, and holds it against other processes for as long as the returned file is open.
pub(super) fn lock(folder: &Path) -> Result<File, OpenError> {
    fs::create_dir_all(folder).map_err(OpenError::io(folder))?;
    let path = folder.join("lock");
    let file = File::options().create(true).append(true).open(&path).map_err(OpenError::io(&path))?;
    held(file.try_lock(), folder).map(|()| file)
}

/// Holds the folder against writers. Where there is no lock file, no process has it open.
pub(super) fn lock_to_read(folder: &Path) -> Result<Option<File>, OpenError> {
    match File::open(folder.join("lock")) {
        Ok(file) => held(file.try_lock_shared(), folder).map(|()| Some(file)),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(OpenError::Io { path: folder.join("lock"), cause }),
    }
}

fn held(attempt: Result<(), TryLockError>, folder: &Path) -> Result<(), OpenError> {
    attempt.map_err(|error| match error {
        TryLockError::WouldBlock => OpenError::InUse(folder.to_owned()),
        TryLockError::Error(cause) => OpenError::Io { path: folder.join("lock"), cause },
    })
}

/// Whether `ledger` is certainly missing or empty.
pub(super) fn holds_nothing(ledger: &Path) -> bool {
    match ledger.read_dir() {
        Ok(mut files) => files.all(|file| file.is_ok_and(|file| file.file_name() == JOURNAL_DRAFT)),
        Err(error) => error.kind() == io::ErrorKind::NotFound,
    }
}

/// The copy is ours to write, whatever the original allows. One that is missing gives an empty folder.
pub(super) fn copy(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir(to)?;
    if !from.try_exists()? {
        return Ok(());
    }
    from.read_dir()?.try_for_each(|file| {
        let (from, to) = file.map(|file| (file.path(), to.join(file.file_name())))?;
        if from.is_dir() {
            copy(&from, &to)
        } else {
            io::copy(&mut File::open(from)?, &mut File::create(to)?).map(drop)
        }
    })
}

/// What root has made in another user's data folder becomes that user's, or its service could not open it.
pub(super) fn give_to_owner(ledger: &Path) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, lchown};
        fn give(path: &Path, owner: &fs::Metadata) -> io::Result<()> {
            let found = path.symlink_metadata()?;
            if found.is_dir() {
                path.read_dir()?.flatten().for_each(|file| drop(give(&file.path(), owner)));
            }
            // A second name could be that of any file of root's.
            let is_ours = found.uid() == 0 && (found.is_dir() || found.nlink() == 1);
            if is_ours { lchown(path, Some(owner.uid()), Some(owner.gid())) } else { Ok(()) }
        }
        if let Some(owner) = ledger.parent().and_then(|folder| folder.metadata().ok()).filter(|it| it.uid() != 0) {
            // It fails for anyone but root, who made none of them then.
            let _ = [ledger, &ledger.with_file_name("lock")].map(|path| give(path, &owner));
        }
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
        let _cursor = CURSOR.lock();
        let mut file = self;
        io::Seek::seek(&mut file, io::SeekFrom::Start(offset)).and_then(|_| work(file))
    }
}
