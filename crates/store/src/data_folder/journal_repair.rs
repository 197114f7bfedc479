//! The journal file, opened to be mended. An entry's place follows from the lengths of those before it.

#[cfg(unix)]
use std::os::unix::fs::FileExt;
use std::{
    collections::BTreeMap,
    fs::File,
    io,
    io::Write,
    path::{Path, PathBuf},
};

use valetkey_ledger::{Head, Sealed};
use valetkey_protocol::{Address, Result};

#[cfg(not(unix))]
use super::files::FileExt;
use super::{
    error::DiskError,
    files,
    frame::{LARGEST_ENTRY, LENGTH_BYTES, LINK_BYTES, Length},
    journal::{End, Journal, frames, header, read_from},
    tail::whole_entries,
};
use crate::{
    OpenError,
    backend::{FORMAT, Likeness, Mendable},
};

pub(crate) struct JournalFile {
    file: File,
    ledger: PathBuf,
    header: Vec<u8>,
    /// Set if the stored header names another broker. That is mere damage if an entry is the backup's.
    other_broker: Option<OpenError>,
    /// Of the entries shown so far.
    end: End,
    offsets_of_damage: BTreeMap<u64, u64>,
    _lock: File,
}

impl JournalFile {
    /// `format` is that of the backup.
    pub(crate) fn open(data_folder: &Path, broker: Address, format: u32) -> Result<Self, OpenError> {
        let ledger = data_folder.join("ledger");
        if files::holds_nothing(&ledger) {
            return Err(OpenError::NoLedger(data_folder.display().to_string()));
        }
        let lock = files::lock(data_folder)?;
        let path = ledger.join("journal");
        let (format, other_broker) = match Journal::open_to_read(&ledger) {
            Ok(journal) => (journal.format.max(format), OpenError::check_broker(journal.broker, Some(broker)).err()),
            Err(OpenError::Unreadable(_)) => (FORMAT, None),
            Err(other) => return Err(other),
        };
        let file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(&path)
            .map_err(OpenError::io(&path))?;
        Ok(Self {
            file,
            ledger,
            header: header(broker, format),
            other_broker,
            end: End::START,
            offsets_of_damage: BTreeMap::new(),
            _lock: lock,
        })
    }

    /// What it replaces is first added to `journal.cut`.
    fn overwrite(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let old = read_from(&self.file, offset, bytes.len() as u64)?;
        if old != bytes {
            File::options().create(true).append(true).open(self.ledger.join("journal.cut"))?.write_all(&old)?;
            self.file.write_all_at(bytes, offset)?;
        }
        Ok(())
    }
}

impl Mendable for JournalFile {
    fn compare(&mut self, sealed: &Sealed) -> Result<Likeness> {
        let start = self.end.offset;
        let end = self.end.after(sealed);
        let frame = read_from(&self.file, start, end.offset - start).map_err(DiskError::from)?;
        let length = frame.first_chunk().and_then(|it| Length::read(*it)).map(|it| it.bytes);
        let rest = frame.get(LENGTH_BYTES..).unwrap_or_default();
        let same_hash = rest.get(sealed.bytes.len()..) == Some(sealed.hash.as_slice());
        self.other_broker.take_if(|_| same_hash);
        // The first entry answers for the header too.
        let is_header_whole =
            self.end != End::START || read_from(&self.file, 0, start).map_err(DiskError::from)? == self.header;
        let likeness = Likeness::of(
            rest.starts_with(&sealed.bytes),
            same_hash,
            length == Some(sealed.bytes.len()) && is_header_whole,
        );
        self.offsets_of_damage.extend((likeness != Likeness::Same).then_some((sealed.entry.number, start)));
        self.end = end;
        Ok(likeness)
    }

    fn check_broker(&mut self) -> Result<(), OpenError> {
        self.other_broker.take().map_or(Ok(()), Err)
    }

    fn goes_on_from(&mut self, end: &Head, since: u64) -> Result<bool> {
        let read = |offset| read_from(&self.file, offset, LARGEST_ENTRY.into()).map_err(DiskError::from);
        let next = [end.hash.as_slice(), &read(self.end.offset)?].concat();
        let length = next[LINK_BYTES..].first_chunk().and_then(|it| Length::read(*it));
        let next_frame = length.and_then(|length| next.get(..2 * LINK_BYTES + LENGTH_BYTES + length.bytes));
        if next_frame.is_some_and(|frame| whole_entries(frame).next().is_some()) {
            return Ok(true);
        }
        // Or else no whole entry of any history is left there to be overwritten.
        let start = self.offsets_of_damage.range(since + 1..).next().map_or(self.end.offset, |(_, offset)| *offset);
        Ok(whole_entries(&read(start - LINK_BYTES as u64)?).next().is_none())
    }

    fn mend(&mut self, sealed: &Sealed) -> Result<()> {
        let mend = || {
            let offset = self.offsets_of_damage.get(&sealed.entry.number).ok_or(io::ErrorKind::NotFound)?;
            self.overwrite(0, &self.header)?;
            self.overwrite(*offset, &frames(std::slice::from_ref(sealed))?)?;
            let is_last = self.offsets_of_damage.keys().next_back() == Some(&sealed.entry.number);
            if is_last { self.file.sync_all().and_then(|()| files::sync_names(&self.ledger)) } else { Ok(()) }
        };
        Ok(mend().map_err(DiskError::from)?)
    }
}

impl Drop for JournalFile {
    fn drop(&mut self) {
        files::give_to_owner(&self.ledger);
    }
}
