//! sled, as a map of byte strings that can be trusted.
//!
//! After a power cut, a flipped bit or a batch that failed midway, sled can open without a word and without some of
//! its writes, while it has later ones. So each batch also stores a sum over every pair, and a start adds them up again.
//!
//! | Key | Value |
//! |---|---|
//! | `sum` | the sum of the squared CRC-32s of all other pairs |
//! | `~`, another key, index | a further piece of that key's value |

use std::{fmt::Display, io::ErrorKind, ops::RangeBounds, panic::catch_unwind, path::Path, sync::Arc, time::Duration};

use fastbloom::AtomicBloomFilter;
use sled::IVec;

use crate::data_folder::error::DiskError;

const SUM: &[u8] = b"sum";
/// sled puts a page of over 128 KiB in a file of its own, which it never syncs. Sixteen such values stay below that.
const PIECE_BYTES: usize = 4000;
const PAGE_CACHE_BYTES: u64 = 16 << 20;
/// Among ten million keys, one absent key in twenty is still looked up.
const FILTER_BITS: usize = 64 << 20;

type Result<T, E = DiskError> = std::result::Result<T, E>;

/// Has every key that is stored. Newcomers and fresh references ask for keys that are not, which no cache can know.
pub(in crate::data_folder) type KeyFilter = AtomicBloomFilter<foldhash::quality::RandomState>;

pub(in crate::data_folder) struct Pairs {
    /// `None` for a map that is empty, and stays so.
    database: Option<sled::Db>,
    pub(in crate::data_folder) filter: Arc<KeyFilter>,
    /// Whether it was opened as some batch left it.
    pub(in crate::data_folder) is_whole: bool,
}

impl Pairs {
    /// Reads every pair once. What sled makes of a damaged file, panics included, comes back as [`DiskError::Damaged`].
    pub(in crate::data_folder) fn open(path: &Path) -> Result<Self> {
        use sled::Error::{Corruption, Io, ReportableBug, Unsupported};
        let damaged = |cause: &dyn Display| Err(DiskError::Damaged(format!("sled cannot read the index: {cause}")));
        match catch_unwind(|| Self::scan(path)) {
            Err(_panic) => damaged(&"it panicked"),
            Ok(Err(DiskError::Sled(error @ (Corruption { .. } | ReportableBug(_) | Unsupported(_))))) => {
                damaged(&error)
            }
            Ok(Err(DiskError::Sled(Io(error)))) if error.kind() == ErrorKind::UnexpectedEof => damaged(&error),
            Ok(outcome) => outcome,
        }
    }

    fn scan(path: &Path) -> Result<Self> {
        let database = open_database(path)?;
        let filter = AtomicBloomFilter::with_num_bits(FILTER_BITS).hasher(Default::default()).hashes(3);
        let mut sum = 0_u64;
        for pair in database.iter() {
            let (key, value) = pair?;
            if key != SUM {
                filter.insert(&*key);
                sum = sum.wrapping_add(checksum(&key, &value));
            }
        }
        Ok(Self { is_whole: stored_sum(&database)? == sum, database: Some(database), filter: Arc::new(filter) })
    }

    pub(in crate::data_folder) fn nowhere() -> Self {
        let filter = AtomicBloomFilter::with_num_bits(64).hasher(Default::default()).hashes(1);
        Self { database: None, filter: Arc::new(filter), is_whole: true }
    }

    pub(in crate::data_folder) fn is_on_disk(&self) -> bool {
        self.database.is_some()
    }

    fn stored(&self, key: &[u8]) -> Result<Option<IVec>> {
        Ok(self.database.as_ref().map(|database| database.get(key)).transpose()?.flatten())
    }

    pub(in crate::data_folder) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.stored(key)?.map(|value| self.assemble(key, &value)).transpose()
    }

    pub(in crate::data_folder) fn range(
        &self,
        keys: impl RangeBounds<Vec<u8>>,
    ) -> impl DoubleEndedIterator<Item = Result<Pair>> {
        self.whole_values(self.database.as_ref().map(|database| database.range(keys)))
    }

    pub(in crate::data_folder) fn with_prefix(&self, prefix: Vec<u8>) -> impl DoubleEndedIterator<Item = Result<Pair>> {
        self.whole_values(self.database.as_ref().map(|database| database.scan_prefix(prefix)))
    }

    fn whole_values(&self, pairs: Option<sled::Iter>) -> impl DoubleEndedIterator<Item = Result<Pair>> {
        pairs.into_iter().flatten().map(|pair| {
            let (key, value) = pair?;
            Ok(Pair { value: self.assemble(&key, &value)?, key })
        })
    }

    /// Undoes [`Batch::put`].
    fn assemble(&self, key: &[u8], value: &[u8]) -> Result<Vec<u8>> {
        let cut_short = || DiskError::Damaged("a stored value is cut short".into());
        let (further, first) = value.split_first_chunk().ok_or_else(cut_short)?;
        let mut bytes = first.to_vec();
        for index in 0..u16::from_be_bytes(*further) {
            bytes.extend_from_slice(&self.stored(&piece_key(key, index))?.ok_or_else(cut_short)?);
        }
        Ok(bytes)
    }

    /// Only one thread may write at a time.
    pub(in crate::data_folder) fn write(&self, batch: Batch) -> Result<()> {
        let database = self.database.as_ref().ok_or_else(|| std::io::Error::from(ErrorKind::ReadOnlyFilesystem))?;
        let mut writes = sled::Batch::default();
        let mut sum = stored_sum(database)?;
        for (key, value) in batch.0 {
            let may_exist = self.filter.insert(&key[..]);
            if may_exist && let Some(old) = database.get(&key)? {
                sum = sum.wrapping_sub(checksum(&key, &old));
            }
            match value {
                Some(value) => {
                    sum = sum.wrapping_add(checksum(&key, &value));
                    writes.insert(key, value);
                }
                None => writes.remove(key),
            }
        }
        writes.insert(SUM, &sum.to_be_bytes());
        Ok(database.apply_batch(writes)?)
    }
}

pub(in crate::data_folder) struct Pair {
    pub(in crate::data_folder) key: IVec,
    pub(in crate::data_folder) value: Vec<u8>,
}

#[derive(Default)]
pub(in crate::data_folder) struct Batch(foldhash::HashMap<Vec<u8>, Option<Vec<u8>>>);

impl Batch {
    /// The key holds the number of further pieces, and the first. Pieces left by a longer value are never read.
    pub(in crate::data_folder) fn put(&mut self, key: Vec<u8>, value: &[u8]) {
        let (first, rest) = value.split_at(value.len().min(PIECE_BYTES));
        let mut further = 0;
        for piece in rest.chunks(PIECE_BYTES) {
            self.0.insert(piece_key(&key, further), Some(piece.to_vec()));
            further += 1;
        }
        self.0.insert(key, Some([&further.to_be_bytes(), first].concat()));
    }

    pub(in crate::data_folder) fn remove(&mut self, key: Vec<u8>) {
        self.0.insert(key, None);
    }
}

fn stored_sum(database: &sled::Db) -> Result<u64> {
    Ok(database.get(SUM)?.and_then(|sum| sum.first_chunk().copied()).map_or(0, u64::from_be_bytes))
}

fn checksum(key: &[u8], value: &[u8]) -> u64 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(value);
    // Squared, or like changes to two values could cancel out.
    u64::from(hasher.finalize()).pow(2)
}

fn piece_key(key: &[u8], index: u16) -> Vec<u8> {
    [b"~".as_slice(), key, &index.to_be_bytes()].concat()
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
