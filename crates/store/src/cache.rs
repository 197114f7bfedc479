use std::sync::Arc;

use valetkey_ledger::{
    codec::{decode, encode},
    records::{Key, Record},
};
use valetkey_protocol::{Reason, Result};

const CAPACITY_BYTES: u64 = 32 << 20;
const OVERHEAD_BYTES: u64 = 160;

/// Encoded, so that its size is known. `None` is the knowledge that there is no such record.
type Cached = Option<Arc<[u8]>>;

#[derive(Clone)]
struct BySize;

impl quick_cache::Weighter<Key, Cached> for BySize {
    fn weight(&self, _: &Key, value: &Cached) -> u64 {
        OVERHEAD_BYTES + value.as_ref().map_or(0, |bytes| bytes.len() as u64)
    }
}

/// Records that were used lately. Its owner keeps it exact.
pub(crate) struct RecordCache(quick_cache::sync::Cache<Key, Cached, BySize>);

impl RecordCache {
    pub(crate) fn new() -> Self {
        Self(quick_cache::sync::Cache::with_weighter(1 << 16, CAPACITY_BYTES, BySize))
    }

    pub(crate) fn contains(&self, key: &Key) -> bool {
        self.0.contains_key(key)
    }

    /// `None` if the cache cannot tell.
    pub(crate) fn get(&self, key: &Key) -> Option<Result<Option<Record>>> {
        Some(self.0.get(key)?.map(|bytes| decode(&bytes)).transpose().map_err(|error| Reason::Internal.because(error)))
    }

    pub(crate) fn put(&self, key: Key, record: Option<&Record>) {
        // The old value must go even if the new one is too large to keep.
        self.0.remove(&key);
        self.0.insert(key, record.map(|record| encode(record).into()));
    }
}
