//! The journal file, which is the only thing that a commit writes.
//!
//! | Part | Holds, with numbers big-endian |
//! |---|---|
//! | Header | `valetkey journal`, the format version (4 bytes), the broker's address (20), and the chain's first link (32) |
//! | Each entry | Its length (4), the entry, and its link in the hash chain (32) |
//! | While it is open | Zeros |
//!
//! An entry thus stands between its own link and the one before, and every read checks it against the two.

#[cfg(unix)]
use std::os::unix::fs::FileExt;
use std::{
    fs::{self, File},
    io::{self, BufReader, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use valetkey_ledger::{Head, Sealed};
use valetkey_protocol::{Address, Digest};

#[cfg(not(unix))]
use super::folder::FileExt;
use super::{DiskError, folder};
use crate::{OpenError, backend::FORMAT};

const MAGIC: [u8; 16] = *b"valetkey journal";
const HEADER_BYTES: u64 = 72;
const LENGTH_BYTES: u64 = 4;
const LINK_BYTES: u64 = 32;
/// Far above any real entry. It bounds what a damaged length can make a reader allocate.
const LARGEST_ENTRY: u32 = 1 << 28;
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
        Self { head: sealed.head(), offset: self.offset + LENGTH_BYTES + sealed.bytes.len() as u64 + LINK_BYTES }
    }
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
    /// Opens the journal in `ledger`. If that folder is empty, `broker` gets a new one.
    pub(super) fn open(ledger: &Path, broker: Option<Address>) -> Result<Self, OpenError> {
        let path = ledger.join("journal");
        if !path.try_exists().map_err(OpenError::io(&path))? {
            Self::create(ledger, &path, broker)?;
        }
        let mut file = File::options().read(true).write(true).open(&path).map_err(OpenError::io(&path))?;
        let (mut magic, mut format, mut stored) = ([0; 16], [0; 4], [0; 20]);
        let read = [&mut magic[..], &mut format, &mut stored].into_iter().try_for_each(|part| file.read_exact(part));
        match read {
            Err(cause) if cause.kind() != io::ErrorKind::UnexpectedEof => Err(OpenError::Io { path, cause }),
            _ if magic == MAGIC && u32::from_be_bytes(format) > FORMAT => {
                Err(OpenError::NewerFormat { found: u32::from_be_bytes(format), supported: FORMAT })
            }
            Ok(()) if magic == MAGIC => {
                let (stored, format) = (OpenError::check_broker(stored.into(), broker)?, u32::from_be_bytes(format));
                Ok(Self { file, path, broker: stored, format })
            }
            _ => Err(OpenError::unreadable(format_args!("{} is not a journal; restore a backup", path.display()))),
        }
    }

    /// The journal is the folder's first file, and appears whole. So any other file without it means that it is lost.
    fn create(ledger: &Path, path: &Path, broker: Option<Address>) -> Result<(), OpenError> {
        let draft = path.with_extension("new");
        if ledger.read_dir().map_err(OpenError::io(ledger))?.any(|file| !file.is_ok_and(|file| file.path() == draft)) {
            return Err(OpenError::unreadable(format_args!("{} is missing; restore a backup", path.display())));
        }
        let broker = broker.ok_or_else(|| OpenError::NoLedger(ledger.display().to_string()))?;
        let header = [&MAGIC[..], &FORMAT.to_be_bytes(), broker.as_bytes(), Head::EMPTY.hash.as_slice()].concat();
        let written = File::create(&draft).and_then(|mut file| file.write_all(&header).and_then(|()| file.sync_all()));
        written.and_then(|()| fs::rename(&draft, path)).map_err(OpenError::io(path))
    }

    /// From here on, an earlier release refuses the folder.
    pub(super) fn raise_format(&mut self) -> Result<(), OpenError> {
        if self.format < FORMAT {
            let written = self.file.write_all_at(&FORMAT.to_be_bytes(), MAGIC.len() as u64);
            written.and_then(|()| self.file.sync_data()).map_err(OpenError::io(&self.path))?;
            self.format = FORMAT;
        }
        Ok(())
    }

    /// Whether the file goes as far as `end`, and has the same link there.
    pub(super) fn reaches(&self, end: &End) -> io::Result<bool> {
        let mut link = Digest::ZERO;
        Ok(self.fill(&mut link.0, end.offset.saturating_sub(LINK_BYTES))? && link == end.head.hash)
    }

    /// The entry at `place`, or `None` if what is there is anything less than that entry, whole.
    pub(super) fn find(&self, place: Place) -> Result<Option<Sealed>, DiskError> {
        let mut front = [0; size_of::<Digest>() + size_of::<u32>()];
        let is_there = self.fill(&mut front, place.offset.saturating_sub(LINK_BYTES))?;
        let [previous @ .., a, b, c, d] = front;
        let length = u32::from_be_bytes([a, b, c, d]);
        if !is_there || length > LARGEST_ENTRY {
            return Ok(None);
        }
        let mut bytes = vec![0; length as usize + size_of::<Digest>()];
        if !self.fill(&mut bytes, place.offset + LENGTH_BYTES)? {
            return Ok(None);
        }
        let link = Digest::from_slice(&bytes.split_off(length as usize));
        if link != Sealed::link(previous.into(), &bytes) {
            return Ok(None);
        }
        Ok(Some(Sealed::open(link, bytes)?).filter(|sealed| sealed.entry.number == place.number))
    }

    /// An entry that was committed.
    pub(super) fn read(&self, place: Place) -> Result<Sealed, DiskError> {
        self.find(place)?.ok_or_else(|| DiskError::Damaged(format!("journal entry {} is damaged", place.number)))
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
        let offset_after = entries.iter().fold(*end, |end, sealed| end.after(sealed)).offset;
        let mut frames = Vec::with_capacity(usize::try_from(offset_after - end.offset).unwrap_or_default());
        for Sealed { bytes, hash, .. } in entries {
            let length = u32::try_from(bytes.len()).ok().filter(|length| *length <= LARGEST_ENTRY);
            frames.extend(length.ok_or_else(|| io::Error::other("a journal entry is too large"))?.to_be_bytes());
            frames.extend(bytes);
            frames.extend(hash.as_slice());
        }
        if offset_after > self.length {
            while self.length < offset_after + GROWTH_BYTES {
                self.file.write_all_at(&ZEROS, self.length)?;
                self.length += ZEROS.len() as u64;
            }
        }
        self.file.write_all_at(&frames, end.offset)?;
        self.file.sync_data()
    }

    fn after(&self, end: &End) -> io::Result<BufReader<&File>> {
        (&self.file).seek(SeekFrom::Start(end.offset)).map(|_| BufReader::new(&self.file))
    }

    pub(super) fn has_more_than_zeros_after(&self, end: &End) -> io::Result<bool> {
        Ok(self.after(end)?.bytes().find(|byte| !matches!(byte, Ok(0))).transpose()?.is_some())
    }

    /// Ends the file at `end`. What follows should be zeros or half of a commit that was never answered, but anything
    /// other than zeros is first added to `journal.cut`, in case it is more.
    pub(super) fn cut(&mut self, end: &End) -> io::Result<()> {
        if self.has_more_than_zeros_after(end)? {
            let path = self.path.with_extension("cut");
            let mut kept = File::options().create(true).append(true).open(&path)?;
            io::copy(&mut self.after(end)?, &mut kept)?;
            kept.sync_all()?;
            folder::sync_names(&path)?;
            tracing::warn!(entry = end.head.next, kept_in = %path.display(), "the journal ended in a broken entry");
        }
        self.file.set_len(end.offset)?;
        self.length = end.offset;
        self.file.sync_data()
    }
}
