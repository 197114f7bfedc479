//! The sled database, which holds what follows from the journal and can be rebuilt from it.
//!
//! | Key | Value |
//! |---|---|
//! | `end` | where the journal ended at the last checkpoint |
//! | `J`, first entry number | the places in the journal of a run of entries |
//! | `R`, record key | the record |
//! | `L`, list, rank, first id | the ids that follow it in the same run |
//! | `M`, second, first fingerprint | a run of markers' fingerprints |
//! | `~`, another key, index | a further piece of that key's value |

use std::{
    fs::File,
    ops::Bound,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Serialize, de::DeserializeOwned};
use valetkey_ledger::{
    Effect, Item, List,
    codec::{decode, encode},
    records::{Key, Record},
};
use valetkey_protocol::methods::Sort;

use super::{
    DiskError, folder,
    journal::{End, Place},
    markers::{Markers, Unsaved},
};
use crate::OpenError;

/// sled puts a page of over 128 KiB in a file of its own, which it never syncs. Sixteen such values stay below that.
const PIECE_BYTES: usize = 4000;
const IDS_IN_A_RUN: usize = 400;
const PLACES_IN_A_RUN: usize = 200;
const MARKERS_IN_A_RUN: usize = 250;
const PAGE_CACHE_BYTES: u64 = 16 << 20;

type Result<T, E = DiskError> = std::result::Result<T, E>;

pub(super) struct Index {
    database: sled::Db,
    pub(super) path: PathBuf,
    /// Of the data folder. It goes with the database.
    _lock: File,
}

impl Index {
    pub(super) fn open(ledger: &Path, lock: File) -> Result<Self, OpenError> {
        let path = ledger.join("index");
        folder::remove_partial_snapshots(&path).map_err(OpenError::io(&path))?;
        let database = open_database(&path).map_err(|error| {
            OpenError::unreadable(format_args!(
                "{error}; if {} is damaged, delete it to have it rebuilt",
                path.display()
            ))
        })?;
        Ok(Self { database, path, _lock: lock })
    }

    pub(super) fn flush(&self) -> Result<()> {
        Ok(self.database.flush().map(drop)?)
    }

    /// Writes what follows from the entries up to `end`. It needs no sync: if it is lost, they are replayed.
    pub(super) fn checkpoint(&self, effect: &Effect, places: &[Place], markers: &Unsaved, end: &End) -> Result<()> {
        let mut batch = Batch::default();
        for run in places.chunks(PLACES_IN_A_RUN) {
            batch.store(&numbered(b'J', run[0].number), &run);
        }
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
        for (second, fingerprints) in markers {
            for run in fingerprints.chunks(MARKERS_IN_A_RUN) {
                batch.put(&[&numbered(b'M', *second)[..], &run[0]].concat(), run.as_flattened());
            }
        }
        for key in self.database.range(numbered(b'M', 0)..numbered(b'M', end.head.swept_to.as_secs())).keys() {
            batch.0.remove(key?);
        }
        batch.store(b"end", end);
        Ok(self.database.apply_batch(batch.0)?)
    }

    pub(super) fn end(&self) -> Result<End> {
        Ok(self.load(b"end")?.unwrap_or(End::START))
    }

    pub(super) fn markers(&self) -> Result<Markers> {
        let mut markers = Markers::default();
        for pair in self.database.scan_prefix(b"M") {
            let pair = pair?;
            let second = split_number(pair.0.get(..=size_of::<u64>()).unwrap_or_default())?.1;
            markers.restore(second, self.assemble(pair)?.as_chunks().0);
        }
        Ok(markers)
    }

    pub(super) fn record(&self, key: &Key) -> Result<Option<Record>> {
        self.load(&record_key(key))
    }

    /// Up to `limit` of the records' keys, in the order in which they are stored.
    pub(super) fn keys_after(&self, last: Option<&Key>, limit: usize) -> Result<Vec<Key>> {
        let start = Bound::Excluded(last.map_or_else(|| b"R".to_vec(), record_key));
        let keys = self.database.range((start, Bound::Excluded(b"S".to_vec()))).keys();
        keys.take(limit).map(|key| Ok(decode(&key?[1..])?)).collect()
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

    /// The place of the last entry numbered `id` or lower.
    pub(super) fn place_of(&self, id: u64) -> Result<Option<Place>> {
        let run = self.database.range(numbered(b'J', 0)..=numbered(b'J', id)).next_back();
        let run = run.map(|pair| self.places(pair?)).transpose()?.unwrap_or_default();
        Ok(run.into_iter().rfind(|place| place.number <= id))
    }

    /// The places of up to `limit` entries numbered `from` or higher.
    pub(super) fn places_from(&self, from: u64, limit: usize) -> Result<Vec<Place>> {
        let straddling = self.database.range(numbered(b'J', 0)..numbered(b'J', from)).next_back();
        let later = self.database.range(numbered(b'J', from)..=numbered(b'J', u64::MAX));
        let (mut runs, mut places) = (straddling.into_iter().chain(later), Vec::new());
        while places.len() < limit
            && let Some(pair) = runs.next()
        {
            places.extend(self.places(pair?)?.into_iter().filter(|place| place.number >= from));
        }
        places.truncate(limit);
        Ok(places)
    }

    fn places(&self, pair: (sled::IVec, sled::IVec)) -> Result<Vec<Place>> {
        Ok(decode(&self.assemble(pair)?)?)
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

fn numbered(kind: u8, number: u64) -> Vec<u8> {
    [&[kind][..], &number.to_be_bytes()].concat()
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

fn piece_key(key: &[u8], index: u16) -> Vec<u8> {
    [b"~".as_slice(), key, &index.to_be_bytes()].concat()
}
