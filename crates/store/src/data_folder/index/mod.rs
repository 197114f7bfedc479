//! What follows from the journal, as it is kept in sled. It can always be rebuilt.
//!
//! | Key | Value |
//! |---|---|
//! | `end` | where the journal ended at the last checkpoint |
//! | `J`, first entry number | the places in the journal of a run of entries |
//! | `R`, record key | the record |
//! | `L`, list, rank, first id | the ids that follow it in the same run |
//! | `M`, second, first fingerprint | a run of markers' fingerprints |

mod sled_map;

use std::{
    fs::File,
    ops::RangeInclusive,
    path::{Path, PathBuf},
    sync::Arc,
};

use tempfile::TempDir;
use valetkey_ledger::{
    Effect, Item, List,
    codec::{decode, encode},
    records::{Key, Record},
};
use valetkey_protocol::methods::Sort;

use self::sled_map::{Batch, KeyFilter, Pair, Pairs};
use super::{
    error::DiskError,
    files,
    journal::{End, Place},
    markers::{Markers, Unsaved},
};
use crate::{OpenError, backend::Damage};

const END: &[u8] = b"end";
const IDS_IN_A_RUN: usize = 400;
const PLACES_IN_A_RUN: usize = 200;
const MARKERS_IN_A_RUN: usize = 240;

type Result<T, E = DiskError> = std::result::Result<T, E>;

pub(super) struct Index {
    pairs: Pairs,
    pub(super) path: PathBuf,
    /// For a copy: its folder, and the lock on the original.
    _held: Option<(Option<TempDir>, Option<File>)>,
}

/// Knows of most records that the index lacks, without a trip to sled and so without blocking.
pub(super) struct AbsentKeys(Arc<KeyFilter>);

impl AbsentKeys {
    pub(super) fn contains(&self, key: &Key) -> bool {
        !self.0.contains(&record_key(key)[..])
    }
}

impl Index {
    /// One that is damaged comes back empty.
    pub(super) fn open(ledger: &Path) -> Result<Self, OpenError> {
        let path = ledger.join("index");
        Ok(Self {
            pairs: open_pairs(&path, Damage::Mend).map_err(|error| unreadable(&path, &error))?,
            path,
            _held: None,
        })
    }

    /// sled writes whenever it is opened, so this opens a copy. With no room for one, it comes back empty and stays so.
    pub(super) fn open_copy(
        ledger: &Path,
        lock: Option<File>,
        damage: Damage,
        remarks: &mut Vec<String>,
    ) -> Result<Self, OpenError> {
        let path = ledger.join("index");
        let open = || -> Result<_> {
            let scratch = tempfile::tempdir()?;
            files::copy(&path, &scratch.path().join("index"))?;
            Ok((open_pairs(&scratch.path().join("index"), damage)?, Some(scratch)))
        };
        let (pairs, scratch) = match open() {
            Err(error @ (DiskError::Io(_) | DiskError::Sled(sled::Error::Io(_)))) => {
                remarks.push(format!("Only the journal was read: the index cannot be copied to TMPDIR ({error})."));
                (Pairs::nowhere(), None)
            }
            opened => opened.map_err(|error| unreadable(&path, &error))?,
        };
        Ok(Self { pairs, path, _held: Some((scratch, lock)) })
    }

    pub(super) fn is_on_disk(&self) -> bool {
        self.pairs.is_on_disk()
    }

    pub(super) fn absent_keys(&self) -> AbsentKeys {
        AbsentKeys(self.pairs.filter.clone())
    }

    /// Writes what follows from the entries up to `end`. It needs no sync: if it is lost, they are replayed.
    pub(super) fn checkpoint(&self, effect: &Effect, places: &[Place], markers: &Unsaved, end: &End) -> Result<()> {
        let mut batch = Batch::default();
        for run in places.chunks(PLACES_IN_A_RUN) {
            batch.put(numbered(b'J', run[0].number), &encode(&run));
        }
        for (key, record) in &effect.records {
            batch.put(record_key(key), &encode(record));
        }
        for (list, changes) in &effect.lists {
            let joined: Vec<Item> = changes.items(true).collect();
            for run in joined.chunks(if list.is_append_only() { IDS_IN_A_RUN } else { 1 }) {
                batch.put(item_key(list, run[0]), &encode(&run[1..].iter().map(|item| item.id).collect::<Vec<_>>()));
            }
            changes.items(false).for_each(|item| batch.remove(item_key(list, item)));
        }
        for (second, fingerprints) in markers {
            for run in fingerprints.chunks(MARKERS_IN_A_RUN) {
                batch.put([&numbered(b'M', *second)[..], &run[0]].concat(), run.as_flattened());
            }
        }
        for swept in self.pairs.range(numbered(b'M', 0)..numbered(b'M', end.head.swept_to.as_secs())) {
            batch.remove(swept?.key.to_vec());
        }
        batch.put(END.to_vec(), &encode(end));
        self.pairs.write(batch)
    }

    pub(super) fn end(&self) -> Result<End> {
        Ok(self.pairs.get(END)?.map_or(Ok(End::START), |end| decode(&end))?)
    }

    pub(super) fn markers(&self) -> Result<Markers> {
        let mut markers = Markers::default();
        for run in self.pairs.with_prefix(b"M".to_vec()) {
            let Pair { key, value } = run?;
            markers.restore(split_number(key.get(..=size_of::<u64>()).unwrap_or_default())?.1, value.as_chunks().0);
        }
        Ok(markers)
    }

    pub(super) fn record(&self, key: &Key) -> Result<Option<Record>> {
        Ok(self.pairs.get(&record_key(key))?.map(|record| decode(&record)).transpose()?)
    }

    pub(super) fn records(&self) -> impl Iterator<Item = Result<Record>> {
        self.pairs.with_prefix(b"R".to_vec()).map(|pair| {
            let Pair { key, value } = pair?;
            let key = decode::<Key>(&key[1..])?;
            let record = decode::<Record>(&value).ok().filter(|record| record.key() == key);
            record.ok_or_else(|| DiskError::Damaged(format!("the record {key:?} is damaged")))
        })
    }

    /// The place of the last entry numbered `id` or lower.
    pub(super) fn place_of(&self, id: u64) -> Result<Option<Place>> {
        let run = self.pairs.range(numbered(b'J', 0)..=numbered(b'J', id)).next_back();
        Ok(run.map(places_in).transpose()?.and_then(|run| run.into_iter().rfind(|place| place.number <= id)))
    }

    /// The places of up to `limit` entries numbered `from` or higher.
    pub(super) fn places_from(&self, from: u64, limit: usize) -> Result<Vec<Place>> {
        let straddling = self.pairs.range(numbered(b'J', 0)..numbered(b'J', from)).next_back();
        let later = self.pairs.range(numbered(b'J', from)..=numbered(b'J', u64::MAX));
        let mut runs = straddling.into_iter().chain(later);
        let mut places = Vec::new();
        while places.len() < limit
            && let Some(run) = runs.next()
        {
            places.extend(places_in(run)?.into_iter().filter(|place| place.number >= from));
        }
        places.truncate(limit);
        Ok(places)
    }

    /// `bounds` must not be empty.
    pub(super) fn items(
        &self,
        list: &List,
        bounds: &RangeInclusive<Item>,
        sort: Sort,
    ) -> Result<impl Iterator<Item = Result<Item>> + use<'_>> {
        let lowest = item_key(list, *bounds.start());
        let bounds = bounds.clone();
        // The first item may be within a run that starts before it.
        let is_cut = *bounds.start() > Item::FIRST;
        let straddling = is_cut.then(|| self.pairs.range(list_prefix(list)..lowest.clone()).next_back()).flatten();
        let start = straddling.transpose()?.map_or(lowest, |run| run.key.to_vec());
        let mut runs = self.pairs.range(start..=item_key(list, *bounds.end()));
        let runs = std::iter::from_fn(move || if sort == Sort::Ascending { runs.next() } else { runs.next_back() });
        let items = runs.flat_map(move |run| match run.and_then(|run| items_in(&run)) {
            Ok(run) if sort == Sort::Ascending => run.into_iter().map(Ok).collect(),
            Ok(run) => run.into_iter().rev().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        });
        Ok(items.filter(move |item| item.as_ref().map_or(true, |item| bounds.contains(item))))
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = Result<(List, Vec<Item>)>> {
        self.pairs
            .with_prefix(b"L".to_vec())
            .map(|run| run.and_then(|run| Ok((decode(&run.key[1..])?, items_in(&run)?))))
    }
}

fn open_pairs(path: &Path, damage: Damage) -> Result<Pairs> {
    files::remove_partial_snapshots(path)?;
    let opened = Pairs::open(path);
    if damage == Damage::Leave || !matches!(opened, Ok(Pairs { is_whole: false, .. }) | Err(DiskError::Damaged(_))) {
        return opened;
    }
    tracing::warn!(path = %path.display(), "the index is damaged, and is rebuilt from the journal");
    drop(opened);
    files::set_aside(path)?;
    Pairs::open(path)
}

fn unreadable(path: &Path, error: &DiskError) -> OpenError {
    OpenError::Unreadable(format!("{error}; if {} is damaged, move it aside to have it rebuilt", path.display()))
}

fn places_in(run: Result<Pair>) -> Result<Vec<Place>> {
    Ok(decode(&run?.value)?)
}

fn items_in(run: &Pair) -> Result<Vec<Item>> {
    let (rest, id) = split_number(&run.key)?;
    let first = Item { rank: split_number(rest)?.1, id };
    let others: Vec<u64> = decode(&run.value)?;
    Ok([first].into_iter().chain(others.into_iter().map(Item::new)).collect())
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
