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
    io::{self, BufReader, Read, Seek, Write},
    path::Path,
};

use alloy_primitives::Keccak256;
use valetkey_ledger::{Audit, Head, Replay, Sealed};
use valetkey_protocol::{Address, Digest};

use super::{
    ENTRIES_AT_ONCE, Offline, Progress, ToolError, Totals, complete, extend, import::Import, inspect, walk_as_stored,
};
use crate::{
    Location, OpenError, Store,
    backend::{Damage, FORMAT, Source},
};

const MAGIC: &[u8; 16] = b"valetkey backup\n";

/// Writes the ledger at `location`, as it stands at one moment.
pub fn backup(location: &Location, file: impl Write, progress: Progress<'_>) -> Result<(), ToolError> {
    let store = Offline::existing(location, Damage::Mend)?;
    write(&*store.0.source, store.0.broker, store.0.format, file, progress)
}

/// The same for a store that is serving.
pub fn backup_live(store: &Store, file: impl Write) -> Result<(), ToolError> {
    write(&*store.source, store.broker, FORMAT, file, &mut |_, _| {})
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
    inspect(source, |snapshot| {
        let end = snapshot.head()?;
        put(&[MAGIC, &format.to_be_bytes(), broker.as_bytes(), &end.next.to_be_bytes()])?;
        walk_as_stored(snapshot, end, progress, |entries| {
            for Sealed { bytes, hash, .. } in entries {
                put(&[&u32::try_from(bytes.len()).map_err(io::Error::other)?.to_be_bytes(), hash.as_slice(), bytes])?;
            }
            Ok(())
        })
    })?;
    file.write_all(checksum.finalize().as_slice())?;
    Ok(file.flush()?)
}

/// Hands `visit` each entry of a backup. Only once this succeeds is the backup known to be whole.
pub fn read_backup(
    file: impl Read,
    progress: Progress<'_>,
    mut visit: impl FnMut(&Sealed) -> Result<(), ToolError>,
) -> Result<(Address, Head), ToolError> {
    let mut reader = Reader { file: BufReader::new(file), checksum: Keccak256::new() };
    if reader.array()? != *MAGIC {
        return Err(ToolError::Mismatch("this is not a valetkey backup".into()));
    }
    let found = u32::from_be_bytes(reader.array()?);
    if found > FORMAT {
        return Err(OpenError::NewerFormat { found, supported: FORMAT }.into());
    }
    let (broker, end, mut head) = (Address::from(reader.array()?), u64::from_be_bytes(reader.array()?), Head::EMPTY);
    let mut replay = Replay::default();
    while head.next < end {
        let (length, hash) = (u32::from_be_bytes(reader.array()?), Digest::new(reader.array()?));
        let damaged = |_| ToolError::Mismatch(format!("the backup is damaged at journal entry {}", head.next));
        let mut sealed = Sealed::open(hash, reader.bytes(length.into())?).map_err(damaged)?;
        head = extend(&head, &sealed)?;
        complete(&mut replay, &mut sealed)?;
        visit(&sealed)?;
        progress(head.next - 1, end - 1);
    }
    let checksum = reader.checksum.clone().finalize();
    if reader.array()? != checksum.0 || reader.file.read(&mut [0])? != 0 {
        return Err(ToolError::Mismatch("the backup is damaged: its checksum does not match".into()));
    }
    Ok((broker, head))
}

/// Fills the empty store at `to`. The file's checksum is checked before anything is written, and each entry's
/// signatures and sums before it is.
pub fn restore(path: &Path, to: &Location, progress: Progress<'_>) -> Result<(Address, Totals), ToolError> {
    let mut file = File::open(path).map_err(OpenError::io(path))?;
    let (broker, end) = read_backup(&file, &mut |done, total| progress(done, total.saturating_mul(2)), |_| Ok(()))?;
    file.rewind()?;

    let mut audit = Audit::new(broker);
    let (mut import, mut run) = (Import::begin(to, broker)?, Vec::new());
    read_backup(&file, &mut |done, total| progress(total + done, total * 2), |sealed| {
        audit
            .check(&sealed.entry)
            .map_err(|it| ToolError::Mismatch(format!("journal entry {}: {it}", sealed.entry.number)))?;
        run.push(sealed.clone());
        if run.len() == ENTRIES_AT_ONCE { import.append(&std::mem::take(&mut run)) } else { Ok(()) }
    })?;
    import.append(&run)?;
    Ok((broker, import.finish(end, None)?))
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
