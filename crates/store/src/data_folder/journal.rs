//! The journal file, which is the only thing that a commit writes.
//!
//! | Part | Holds, with numbers big-endian |
//! |---|---|
//! | Header | `valetkey journal`, the format version (4 bytes), the broker's address (20), and the chain's first link (32) |
//! | Each entry | Its [`Length`](super::frame::Length) (4), the entry, and its link in the hash chain (32) |
//! | While it is open | Zeros |
//!
//! An entry thus stands between its own link and the one before, and every read checks it against the two.

#[cfg(unix)]
use std::os::unix::fs::FileExt;
use std::{
    fs,
    fs::File,
    io,
    io::{BufReader, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use valetkey_ledger::{Head, Sealed};
use valetkey_protocol::{Address, Digest};

#[cfg(not(unix))]
use super::files::FileExt;
use super::{
    error::{DiskError, REMEDY},
    files,
    frame::{LARGEST_ENTRY, LENGTH_BYTES, LINK_BYTES, Length},
    tail::Tail,
};
use crate::{OpenError, backend::FORMAT};

const MAGIC: [u8; 16] = *b"valetkey journal";
const HEADER_BYTES: u64 = 72;
/// Zeros are written this far ahead, since a sync costs twice as much when the file has grown.
const GROWTH_BYTES: u64 = 1 << 20;
static ZEROS: [u8; 16 << 10] = [0; _];

/// Where the journal ends, in the ledger and in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct End {
    pub(super) head: Head,
    pub(super) offset: u64,
}

/// Where in the file an entry is.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Place {
    pub(super) number: u64,
    offset: u64,
}

impl End {
    pub(super) const START: Self = Self { head: Head::EMPTY, offset: HEADER_BYTES };

    /// The place of the entry that comes next.
    pub(super) fn place(&self) -> Place {
        Place { number: self.head.next, offset: self.offset }
    }

    pub(super) fn after(&self, sealed: &Sealed) -> Self {
        Self { head: sealed.head(), offset: self.offset + (LENGTH_BYTES + sealed.bytes.len() + LINK_BYTES) as u64 }
    }
}

pub(super) fn header(broker: Address, format: u32) -> Vec<u8> {
    [&MAGIC[..], &format.to_be_bytes(), broker.as_bytes(), Head::EMPTY.hash.as_slice()].concat()
}

/// The entries of one commit, as they are stored.
pub(super) fn frames(entries: &[Sealed]) -> io::Result<Vec<u8>> {
    let mut frames = Vec::with_capacity(entries.iter().map(|it| LENGTH_BYTES + it.bytes.len() + LINK_BYTES).sum());
    for (position, Sealed { bytes, hash, .. }) in entries.iter().enumerate() {
        frames.extend(Length { bytes: bytes.len(), continues_commit: position > 0 }.write()?);
        frames.extend(bytes);
        frames.extend(hash.as_slice());
    }
    Ok(frames)
}

/// Up to `most` bytes, and fewer if the file ends first.
pub(super) fn read_from(file: &File, offset: u64, most: u64) -> io::Result<Vec<u8>> {
    let available = file.metadata()?.len().saturating_sub(offset).min(most);
    let mut bytes = vec![0; usize::try_from(available).map_err(io::Error::other)?];
    file.read_exact_at(&mut bytes, offset).map(|()| bytes)
}

/// Any thread may read it.
pub(super) struct Journal {
    file: File,
    path: PathBuf,
    pub(super) broker: Address,
    /// Of the whole folder.
    pub(super) format: u32,
}

impl Journal {
    /// The journal is the folder's first file, and appears whole. So any other file without it means that it is lost.
    pub(super) fn create(ledger: &Path, broker: Address) -> Result<(), OpenError> {
        let path = ledger.join("journal");
        let draft = ledger.join(files::JOURNAL_DRAFT);
        let create = || {
            fs::create_dir_all(ledger)?;
            let mut file = File::create(&draft)?;
            file.write_all(&header(broker, FORMAT))?;
            file.sync_all()?;
            fs::rename(&draft, &path)
        };
        create().map_err(OpenError::io(&path))
    }

    pub(super) fn open_to_read(ledger: &Path) -> Result<Self, OpenError> {
        Self::open(ledger, false)
    }

    /// From here on, an earlier release refuses the folder.
    pub(super) fn open_to_write(ledger: &Path, broker: Option<Address>) -> Result<Self, OpenError> {
        let journal = Self::open(ledger, true)?;
        OpenError::check_broker(journal.broker, broker)?;
        if journal.format < FORMAT {
            let written = journal.file.write_all_at(&FORMAT.to_be_bytes(), MAGIC.len() as u64);
            written.and_then(|()| journal.file.sync_data()).map_err(OpenError::io(&journal.path))?;
        }
        Ok(Self { format: FORMAT, ..journal })
    }

    fn open(ledger: &Path, to_write: bool) -> Result<Self, OpenError> {
        let path = ledger.join("journal");
        let unreadable = |fault| OpenError::unreadable(format_args!("{} {fault}; {}", path.display(), REMEDY));
        let mut file = match File::options().read(true).write(to_write).open(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Err(unreadable("is missing")),
            file => file.map_err(OpenError::io(&path))?,
        };
        let mut magic = [0; 16];
        let mut format = [0; 4];
        let mut stored = [0; 20];
        let read = [&mut magic[..], &mut format, &mut stored].into_iter().try_for_each(|part| file.read_exact(part));
        let format = u32::from_be_bytes(format);
        match read {
            Err(cause) if cause.kind() != io::ErrorKind::UnexpectedEof => Err(OpenError::Io { path, cause }),
            _ if magic == MAGIC && format > FORMAT => Err(OpenError::NewerFormat { found: format, supported: FORMAT }),
            Ok(()) if magic == MAGIC => Ok(Self { file, path, broker: stored.into(), format }),
            _ => Err(unreadable("is not a journal")),
        }
    }

    /// Whether the file goes as far as `end`, and has the same link there.
    pub(super) fn reaches(&self, end: &End) -> io::Result<bool> {
        let mut link = Digest::ZERO;
        Ok(self.fill(&mut link.0, end.offset.saturating_sub(LINK_BYTES as u64))? && link == end.head.hash)
    }

    /// The entry at `place`, or `None` if what is there is anything less than that entry, whole.
    pub(super) fn find(&self, place: Place) -> Result<Option<Sealed>, DiskError> {
        let mut front = [0; LINK_BYTES + LENGTH_BYTES];
        let is_there = self.fill(&mut front, place.offset.saturating_sub(LINK_BYTES as u64))?;
        let [previous @ .., a, b, c, d] = front;
        let Some(length) = Length::read([a, b, c, d]).filter(|_| is_there) else { return Ok(None) };
        let mut bytes = vec![0; length.bytes + LINK_BYTES];
        if !self.fill(&mut bytes, place.offset + LENGTH_BYTES as u64)? {
            return Ok(None);
        }
        let link = Digest::from_slice(&bytes.split_off(length.bytes));
        if link != Sealed::link(previous.into(), &bytes) {
            return Ok(None);
        }
        Ok(Some(Sealed::open(link, bytes)?).filter(|sealed| sealed.entry.number == place.number))
    }

    /// An entry that was committed.
    pub(super) fn read(&self, place: Place) -> Result<Sealed, DiskError> {
        let damaged = || DiskError::Damaged(format!("journal entry {} is damaged; {}", place.number, REMEDY));
        self.find(place)?.ok_or_else(damaged)
    }

    /// What follows `end`, unless that is only zeros.
    pub(super) fn tail(&self, end: &End) -> io::Result<Option<Tail>> {
        if self.file.metadata()?.len().saturating_sub(end.offset) > LARGEST_ENTRY.into() {
            return Ok(Some(Tail::Damaged));
        }
        Ok(Tail::judge(&read_from(&self.file, end.offset, LARGEST_ENTRY.into())?, end.offset))
    }

    /// Says whether the file was long enough.
    fn fill(&self, buffer: &mut [u8], offset: u64) -> io::Result<bool> {
        match self.file.read_exact_at(buffer, offset) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    pub(super) fn writer(&self) -> io::Result<JournalWriter> {
        Ok(JournalWriter { file: self.file.try_clone()?, length: self.file.metadata()?.len(), path: self.path.clone() })
    }
}

/// The writer's side of the journal.
pub(super) struct JournalWriter {
    file: File,
    length: u64,
    path: PathBuf,
}

impl JournalWriter {
    /// Puts `entries` on the disk, from `end` on.
    pub(super) fn write(&mut self, end: &End, entries: &[Sealed]) -> io::Result<()> {
        let frames = frames(entries)?;
        self.grow_beyond(end.offset + frames.len() as u64)?;
        self.file.write_all_at(&frames, end.offset)?;
        self.file.sync_data()
    }

    pub(super) fn grow_beyond(&mut self, offset: u64) -> io::Result<()> {
        if offset >= self.length {
            while self.length < offset + GROWTH_BYTES {
                self.file.write_all_at(&ZEROS, self.length)?;
                self.length += ZEROS.len() as u64;
            }
        }
        Ok(())
    }

    /// After a sync has failed, the kernel takes the pages for written, and only writing them anew gets them to the disk.
    pub(super) fn write_again(&self, start: &End, end: &End) -> io::Result<()> {
        self.file.write_all_at(&read_from(&self.file, start.offset, end.offset - start.offset)?, start.offset)?;
        self.file.sync_data()
    }

    /// Whether the disk takes a commit again. What follows `end` was never answered, and is dropped.
    pub(super) fn try_again(&mut self, end: &End) -> io::Result<()> {
        self.cut(end)?;
        self.grow_beyond(end.offset)?;
        self.file.sync_data()
    }

    /// Adds what follows `end` to `journal.cut`, in case it is more than it seems.
    pub(super) fn keep_tail(&self, end: &End) -> io::Result<()> {
        let path = self.path.with_extension("cut");
        let mut kept = File::options().create(true).append(true).open(&path)?;
        (&self.file).seek(SeekFrom::Start(end.offset))?;
        io::copy(&mut BufReader::new(&self.file), &mut kept)?;
        kept.sync_all()?;
        tracing::warn!(entry = end.head.next, kept_in = %path.display(), "the journal ended in a broken entry");
        files::sync_names(&path)
    }

    pub(super) fn cut(&mut self, end: &End) -> io::Result<()> {
        self.file.set_len(end.offset)?;
        self.length = end.offset;
        self.file.sync_data()
    }
}
