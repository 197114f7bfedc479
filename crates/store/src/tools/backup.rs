//! A backup is the journal, since all else follows from it. It holds no secret of the broker's.
//!
//! | Bytes | |
//! |---|---|
//! | 16, 4 | `valetkey backup\n`, and the format version |
//! | 20, 8 | the broker's address, and the number after the last entry |
//! | 4, 32, … | for each entry: its length, its hash, and the entry |
//! | 32 | the keccak256 of all that came before |
//!
//! Numbers are big-endian.

use std::{
    fs::File,
    io,
    io::{BufReader, Read, Seek, Write},
    path::Path,
};

use alloy_primitives::Keccak256;
use valetkey_ledger::{Audit, Head, Replay, Sealed};
use valetkey_protocol::{Address, Clock, Digest, SystemClock};

use super::{
    Progress, ToolError, Totals, auditing::check, complete, extend, import::Import, open_to_read, walk_as_stored,
};
use crate::{
    Location, OpenError, Store,
    backend::{Damage, ENTRIES_AT_ONCE, FORMAT, Source},
};

const MAGIC: &[u8; 16] = b"valetkey backup\n";
/// In place of an entry's length: the backup failed here, and the rest of the file says why.
const FAILED: u32 = u32::MAX;
const LONGEST_CAUSE: u64 = 1024;

/// Writes the ledger at `location`, as it stands at one moment.
pub fn backup(location: &Location, file: impl Write, progress: Progress<'_>) -> Result<(), ToolError> {
    let store = open_to_read(location, Damage::Mend)?;
    write(&*store.source, store.broker, store.format, file, progress)
}

/// Backs up a store that is serving. If it fails midway, the file ends with the cause, for whoever is fetching it.
pub fn backup_live(store: &Store, mut file: impl Write) -> Result<(), ToolError> {
    write(&*store.reads.source, store.rules.context.broker, FORMAT, &mut file, &mut |_, _| {}).inspect_err(|error| {
        // It fails if they have left.
        let _ =
            file.write_all(&[&FAILED.to_be_bytes(), error.to_string().as_bytes()].concat()).and_then(|()| file.flush());
    })
}

fn write(
    source: &dyn Source,
    broker: Address,
    format: u32,
    mut file: impl Write,
    progress: Progress<'_>,
) -> Result<(), ToolError> {
    let mut checksum = Keccak256::new();
    let mut put =
        |parts: &[&[u8]]| parts.iter().inspect(|part| checksum.update(part)).try_for_each(|part| file.write_all(part));
    source.with_snapshot(|snapshot| {
        let end = snapshot.head()?;
        put(&[MAGIC, &format.to_be_bytes(), broker.as_bytes(), &end.next.to_be_bytes()])?;
        walk_as_stored(snapshot, end, progress, |entries| {
            for Sealed { bytes, hash, .. } in entries {
                put(&[&u32::try_from(bytes.len()).map_err(io::Error::other)?.to_be_bytes(), hash.as_slice(), bytes])?;
            }
            Ok(())
        })
    })??;
    file.write_all(checksum.finalize().as_slice())?;
    Ok(file.flush()?)
}

/// Hands `visit` each entry of a backup. Only once this succeeds is the backup known to be whole.
pub fn read_backup(
    file: impl Read,
    progress: Progress<'_>,
    visit: impl FnMut(&Sealed) -> Result<(), ToolError>,
) -> Result<(Address, Head), ToolError> {
    let backup = Backup::open(file)?;
    Ok((backup.broker, backup.read(progress, visit)?))
}

/// A backup whose header has been read.
pub(super) struct Backup<R> {
    reader: Reader<BufReader<R>>,
    pub(super) format: u32,
    pub(super) broker: Address,
    end: u64,
}

impl<R: Read> Backup<R> {
    pub(super) fn open(file: R) -> Result<Self, ToolError> {
        let mut reader = Reader { file: BufReader::new(file), checksum: Keccak256::new() };
        if reader.array()? != *MAGIC {
            return Err(ToolError::Mismatch("this is not a valetkey backup".into()));
        }
        let format = u32::from_be_bytes(reader.array()?);
        if format > FORMAT {
            return Err(OpenError::NewerFormat { found: format, supported: FORMAT }.into());
        }
        let broker = Address::from(reader.array()?);
        let end = u64::from_be_bytes(reader.array()?);
        Ok(Self { reader, format, broker, end })
    }

    pub(super) fn read(
        self,
        progress: Progress<'_>,
        mut visit: impl FnMut(&Sealed) -> Result<(), ToolError>,
    ) -> Result<Head, ToolError> {
        let Self { mut reader, end, .. } = self;
        let mut head = Head::EMPTY;
        let mut replay = Replay::default();
        while head.next < end {
            let at_entry = |error| ToolError::Mismatch(format!("{error}, or damaged, at journal entry {}", head.next));
            let length = u32::from_be_bytes(reader.array().map_err(at_entry)?);
            if length == FAILED {
                let cause = io::read_to_string(reader.file.take(LONGEST_CAUSE)).unwrap_or_default();
                return Err(ToolError::Mismatch(format!(
                    "the backup ends early: {}",
                    cause.replace(char::is_control, " ")
                )));
            }
            let hash = reader.array().map_err(at_entry)?;
            let bytes = reader.bytes(length.into()).map_err(at_entry)?;
            let damaged = |_| ToolError::Mismatch(format!("the backup is damaged at journal entry {}", head.next));
            let mut sealed = Sealed::open(Digest::new(hash), bytes).map_err(damaged)?;
            head = extend(&head, &sealed)?;
            complete(&mut replay, &mut sealed)?;
            visit(&sealed)?;
            progress(head.next - 1, end - 1);
        }
        let checksum = reader.checksum.clone().finalize();
        if reader.array()? != checksum.0 || reader.file.read(&mut [0])? != 0 {
            return Err(ToolError::Mismatch("the backup is damaged: its checksum does not match".into()));
        }
        Ok(head)
    }
}

/// Fills the empty store at `to`. The file's checksum is checked before anything is written, and each entry's
/// signatures and sums before it is.
pub fn restore(path: &Path, to: &Location, progress: Progress<'_>) -> Result<(Address, Totals), ToolError> {
    restore_with(path, to, false, progress).map(|restored| (restored.broker, restored.totals))
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Restored {
    pub broker: Address,
    pub totals: Totals,
    /// Whether withdrawals wait until the vouchers that the backup may lack have run out.
    pub withdrawals_wait: bool,
}

/// Restores a ledger that may have got a vault since the backup, with the checks of [`restore`].
pub fn restore_with(
    path: &Path,
    to: &Location,
    has_vault: bool,
    progress: Progress<'_>,
) -> Result<Restored, ToolError> {
    let mut file = File::open(path).map_err(OpenError::io(path))?;
    let (broker, end) = read_backup(&file, &mut |done, total| progress(done, total.saturating_mul(2)), |_| Ok(()))?;
    file.rewind()?;

    let mut audit = Audit::new(broker);
    let mut import = Import::begin(to, broker)?;
    let mut run = Vec::new();
    read_backup(&file, &mut |done, total| progress(total + done, total * 2), |sealed| {
        check(&mut audit, &sealed.entry)?;
        run.push(sealed.clone());
        if run.len() == ENTRIES_AT_ONCE { import.append(&std::mem::take(&mut run)) } else { Ok(()) }
    })?;
    import.append(&run)?;
    let totals = import.check(import.past_notes(end)?, None)?;
    let withdrawals_wait = import.note_restore(broker, has_vault, SystemClock.now())?;
    import.finish().map(|()| Restored { broker, totals, withdrawals_wait })
}

struct Reader<R> {
    file: R,
    checksum: Keccak256,
}

impl<R: Read> Reader<R> {
    /// It allocates only for what is really there, whatever a damaged length says.
    fn bytes(&mut self, length: u64) -> Result<Vec<u8>, ToolError> {
        let mut bytes = Vec::new();
        if (self.file.by_ref().take(length).read_to_end(&mut bytes)? as u64) < length {
            return Err(ToolError::Mismatch("the backup is truncated".into()));
        }
        self.checksum.update(&bytes);
        Ok(bytes)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], ToolError> {
        let mut array = [0; N];
        array.copy_from_slice(&self.bytes(N as u64)?);
        Ok(array)
    }
}
