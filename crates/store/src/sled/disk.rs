//! The layout of the sled database.
//!
//! | Key | Value |
//! |---|---|
//! | `format`, `broker` | the format version, and whose store this is |
//! | `importing` | whether a copy into this store is unfinished |
//! | `head` | where the journal ended at the last checkpoint |
//! | `J`, entry number | the entry's hash, and the entry in LZ4, since it repeats its addresses |
//! | `R`, record key | the record |
//! | `L`, list, rank, first id | the ids that follow it in the same run |
//! | `M`, newest marker | a run of markers |
//! | `~`, another key, index | a further piece of that key's value |

use std::{fs::File, io, path::Path, time::Duration};

use serde::{Serialize, de::DeserializeOwned};
use valetkey_ledger::{
    Head, Item, List, Marker, Overlay, Sealed,
    codec::{DecodeError, decode, encode},
    records::{Key, Record},
};
use valetkey_protocol::{Address, Digest, Timestamp, methods::Sort};

use super::{folder, witness::Witness};
use crate::OpenError;

const FORMAT: u32 = 1;
/// sled puts a page of over 128 KiB in a file of its own, which it never syncs. Sixteen such values stay below that.
const PIECE_BYTES: usize = 4000;
const IDS_IN_A_RUN: usize = 400;
const MARKERS_IN_A_RUN: usize = 80;
const PAGE_CACHE_BYTES: u64 = 16 << 20;

#[derive(Debug, thiserror::Error)]
pub(super) enum DiskError {
    #[error(transparent)]
    Sled(#[from] sled::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("a stored value is damaged: {0}")]
    Decode(#[from] DecodeError),
    #[error("{0}")]
    Damaged(String),
}

type Result<T, E = DiskError> = std::result::Result<T, E>;

pub(super) struct Disk {
    database: sled::Db,
    /// sled's own file, opened again in order to sync it.
    log: File,
    pub(super) witness: Witness,
    _lock: File,
}

impl Disk {
    pub(super) fn open(data_folder: &Path) -> Result<Self, OpenError> {
        let lock = folder::lock(data_folder)?;
        let path = data_folder.join("ledger");
        folder::remove_partial_snapshots(&path).map_err(OpenError::io(&path))?;
        let database = open_database(&path).map_err(OpenError::unreadable)?;
        let log = File::options().write(true).open(path.join("db")).map_err(OpenError::io(&path))?;
        folder::sync_names(&path).map_err(OpenError::io(&path))?;
        let witness = Witness::open(&path).map_err(OpenError::io(&path))?;
        Ok(Self { database, log, witness, _lock: lock })
    }

    /// Marks a new store as `broker`'s, or checks that an old one is, and that it can be read.
    pub(super) fn claim(&self, broker: Option<Address>) -> Result<Address, OpenError> {
        match (self.load::<u32>(b"format").map_err(OpenError::unreadable)?, broker) {
            (Some(found), _) if found > FORMAT => Err(OpenError::NewerFormat { found, supported: FORMAT }),
            (None, Some(broker)) if self.database.is_empty() => {
                self.witness.check(Head::EMPTY.next).map_err(OpenError::Unreadable)?;
                let mut batch = Batch::default();
                batch.store(b"format", &FORMAT);
                batch.store(b"broker", &broker);
                self.write_durably(batch).map(|()| broker).map_err(OpenError::unreadable)
            }
            (None, _) => Err(OpenError::unreadable("it has no format version")),
            (Some(_), _) => {
                let stored = self.load(b"broker").map_err(OpenError::unreadable)?;
                OpenError::check_broker(stored.ok_or_else(|| OpenError::unreadable("it names no broker"))?, broker)
            }
        }
    }

    pub(super) fn append(&self, entries: &[Sealed]) -> Result<()> {
        let mut batch = Batch::default();
        for sealed in entries {
            batch.put(
                &journal_key(sealed.entry.number),
                &[sealed.hash.as_slice(), &lz4_flex::compress_prepend_size(&sealed.bytes)].concat(),
            );
        }
        self.write_durably(batch)?;
        entries.last().inspect(|last| self.witness.note(last.entry.next));
        Ok(())
    }

    /// On Linux, sled's `flush` neither commits the file's metadata nor empties the drive's cache.
    fn write_durably(&self, batch: Batch) -> Result<()> {
        self.database.apply_batch(batch.0)?;
        self.sync()
    }

    pub(super) fn sync(&self) -> Result<()> {
        self.database.flush()?;
        Ok(self.log.sync_data()?)
    }

    /// Writes the effect of the entries up to `head`. It needs no sync: if it is lost, they are replayed.
    pub(super) fn checkpoint(&self, effect: &Overlay, head: &Head) -> Result<()> {
        let mut batch = Batch::default();
        for (key, record) in &effect.records {
            batch.store(&record_key(key), record);
        }
        for (list, items) in &effect.lists {
            let joined: Vec<Item> = items.iter().filter(|(_, present)| **present).map(|(item, _)| *item).collect();
            for run in joined.chunks(if list.is_append_only() { IDS_IN_A_RUN } else { 1 }) {
                batch.store(&item_key(list, run[0]), &run[1..].iter().map(|item| item.id).collect::<Vec<_>>());
            }
            for (item, _) in items.iter().filter(|(_, present)| !**present) {
                batch.0.remove(item_key(list, *item));
            }
        }
        let mut markers: Vec<&Marker> = effect.markers.iter().filter(|it| it.stamped >= head.swept_to).collect();
        markers.sort_unstable();
        for run in markers.rchunks(MARKERS_IN_A_RUN) {
            let newest = run[run.len() - 1];
            batch.store(&[&marker_key(newest.stamped), newest.id.as_slice()].concat(), &run);
        }
        for key in self.database.range(b"M".to_vec()..marker_key(head.swept_to)).keys() {
            batch.0.remove(key?);
        }
        batch.store(b"head", head);
        Ok(self.database.apply_batch(batch.0)?)
    }

    pub(super) fn checkpointed_head(&self) -> Result<Head> {
        Ok(self.load(b"head")?.unwrap_or(Head::EMPTY))
    }

    pub(super) fn markers(&self) -> impl Iterator<Item = Result<Vec<Marker>>> {
        self.database.scan_prefix(b"M").map(|pair| Ok(decode(&self.assemble(pair?)?)?))
    }

    pub(super) fn record(&self, key: &Key) -> Result<Option<Record>> {
        self.load(&record_key(key))
    }

    pub(super) fn records(&self) -> impl Iterator<Item = Result<Record>> {
        self.database.scan_prefix(b"R").map(|pair| {
            let pair = pair?;
            let key = decode::<Key>(&pair.0[1..])?;
            let record = self.assemble(pair).ok().and_then(|bytes| decode::<Record>(&bytes).ok());
            record
                .filter(|record| record.key() == key)
                .ok_or_else(|| DiskError::Damaged(format!("the record {key:?} is damaged")))
        })
    }

    pub(super) fn is_importing(&self) -> Result<bool> {
        Ok(self.load(b"importing")?.unwrap_or(false))
    }

    pub(super) fn set_importing(&self, is_importing: bool) -> Result<()> {
        let mut batch = Batch::default();
        batch.store(b"importing", &is_importing);
        self.write_durably(batch)
    }

    /// The entries numbered `from` or higher.
    pub(super) fn journal(&self, from: u64) -> impl Iterator<Item = Result<Sealed>> {
        self.database.range(journal_key(from)..=journal_key(u64::MAX)).map(|pair| self.unseal(pair?))
    }

    /// The last entry numbered `id` or lower.
    pub(super) fn entry_at_or_before(&self, id: u64) -> Result<Option<Sealed>> {
        self.database.range(journal_key(0)..=journal_key(id)).next_back().map(|pair| self.unseal(pair?)).transpose()
    }

    pub(super) fn items(&self, list: &List, sort: Sort) -> impl Iterator<Item = Result<Item>> + use<'_> {
        let mut runs = self.database.scan_prefix(list_prefix(list));
        let runs = std::iter::from_fn(move || if sort == Sort::Ascending { runs.next() } else { runs.next_back() });
        runs.flat_map(move |pair| match pair.map_err(DiskError::from).and_then(|pair| self.run(pair)) {
            Ok(run) if sort == Sort::Ascending => run.into_iter().map(Ok).collect(),
            Ok(run) => run.into_iter().rev().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        })
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = Result<(List, Vec<Item>)>> {
        self.database.scan_prefix(b"L").map(|pair| {
            let pair = pair?;
            Ok((decode(&pair.0[1..])?, self.run(pair)?))
        })
    }

    fn run(&self, (key, value): (sled::IVec, sled::IVec)) -> Result<Vec<Item>> {
        let (rest, id) = split_number(&key)?;
        let first = Item { rank: split_number(rest)?.1, id };
        let others: Vec<u64> = decode(&self.assemble((key, value))?)?;
        Ok([first].into_iter().chain(others.into_iter().map(Item::new)).collect())
    }

    fn unseal(&self, pair: (sled::IVec, sled::IVec)) -> Result<Sealed> {
        let number = split_number(&pair.0)?.1;
        let damaged =
            |cause: &dyn std::fmt::Display| DiskError::Damaged(format!("journal entry {number} is damaged: {cause}"));
        let value = self.assemble(pair).map_err(|error| damaged(&error))?;
        let (hash, bytes) = value.split_first_chunk().ok_or_else(|| damaged(&"it is cut short"))?;
        let bytes = lz4_flex::decompress_size_prepended(bytes).map_err(|error| damaged(&error))?;
        Sealed::open(Digest::new(*hash), bytes).map_err(|error| damaged(&error))
    }

    fn load<T: DeserializeOwned>(&self, key: &[u8]) -> Result<Option<T>> {
        Ok(self.get(key)?.map(|bytes| decode(&bytes)).transpose()?)
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.database.get(key)?.map(|value| self.assemble((key.into(), value))).transpose()
    }

    /// Undoes [`Batch::put`].
    fn assemble(&self, (key, value): (sled::IVec, sled::IVec)) -> Result<Vec<u8>> {
        let cut_short = || DiskError::Damaged("a stored value is cut short".into());
        let (further, first) = value.split_first_chunk().ok_or_else(cut_short)?;
        let mut bytes = first.to_vec();
        for index in 0..u16::from_be_bytes(*further) {
            bytes.extend_from_slice(&self.database.get(piece_key(&key, index))?.ok_or_else(cut_short)?);
        }
        Ok(bytes)
    }
}

#[derive(Default)]
struct Batch(sled::Batch);

impl Batch {
    fn store(&mut self, key: &[u8], value: &impl Serialize) {
        self.put(key, &encode(value));
    }

    /// The key holds the number of further pieces, and the first. Pieces left by a longer value are never read.
    fn put(&mut self, key: &[u8], value: &[u8]) {
        let (first, rest) = value.split_at(value.len().min(PIECE_BYTES));
        let mut further = 0;
        for piece in rest.chunks(PIECE_BYTES) {
            self.0.insert(piece_key(key, further), piece);
            further += 1;
        }
        self.0.insert(key, [&further.to_be_bytes(), first].concat());
    }
}

/// Our own lock is held, so if sled's is taken, it is by the threads of a database that has just been closed.
fn open_database(path: &Path) -> sled::Result<sled::Db> {
    let config = || sled::Config::new().path(path).cache_capacity(PAGE_CACHE_BYTES);
    for _ in 0..200 {
        match config().open() {
            Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => {
                std::thread::sleep(Duration::from_millis(25));
            }
            outcome => return outcome,
        }
    }
    config().open()
}

fn split_number(key: &[u8]) -> Result<(&[u8], u64)> {
    let (rest, number) =
        key.split_last_chunk().ok_or_else(|| DiskError::Damaged("a stored key is cut short".into()))?;
    Ok((rest, u64::from_be_bytes(*number)))
}

fn journal_key(number: u64) -> Vec<u8> {
    [b"J".as_slice(), &number.to_be_bytes()].concat()
}

fn record_key(key: &Key) -> Vec<u8> {
    [b"R".as_slice(), &encode(key)].concat()
}

fn list_prefix(list: &List) -> Vec<u8> {
    [b"L".as_slice(), &encode(list)].concat()
}

fn item_key(list: &List, item: Item) -> Vec<u8> {
    [list_prefix(list).as_slice(), &item.rank.to_be_bytes(), &item.id.to_be_bytes()].concat()
}

fn marker_key(stamped: Timestamp) -> Vec<u8> {
    [b"M".as_slice(), &stamped.as_millis().to_be_bytes()].concat()
}

fn piece_key(key: &[u8], index: u16) -> Vec<u8> {
    [b"~".as_slice(), key, &index.to_be_bytes()].concat()
}
