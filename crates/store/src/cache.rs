use foldhash::fast::RandomState;
use quick_cache::sync::{Cache, DefaultLifecycle};
use valetkey_ledger::{
    codec::encode,
    records::{Key, Record},
};

const CAPACITY_BYTES: u64 = 48 << 20;
const SLOT_BYTES: u64 = 160;
/// About how many times larger a record is in memory than it is stored.
const EXPANSION: u64 = 6;

#[derive(Clone)]
struct Cached {
    /// `None` is the knowledge that there is no such record.
    record: Option<Record>,
    bytes: u64,
}

#[derive(Clone)]
struct BySize;

impl quick_cache::Weighter<Key, Cached> for BySize {
    fn weight(&self, _: &Key, cached: &Cached) -> u64 {
        cached.bytes
    }
}

/// Records that were used lately.
pub(crate) struct RecordCache(Cache<Key, Cached, BySize, RandomState>);

impl RecordCache {
    pub(crate) fn new() -> Self {
        Self::with_capacity(CAPACITY_BYTES)
    }

    pub(crate) fn with_capacity(bytes: u64) -> Self {
        Self(Cache::with(1 << 16, bytes, BySize, RandomState::default(), DefaultLifecycle::default()))
    }

    pub(crate) fn contains(&self, key: &Key) -> bool {
        self.0.contains_key(key)
    }

    /// `None` if the cache cannot tell.
    pub(crate) fn get(&self, key: &Key) -> Option<Option<Record>> {
        self.0.get(key).map(|cached| cached.record)
    }

    pub(crate) fn put(&self, key: Key, record: Option<&Record>) {
        let bytes = SLOT_BYTES + record.map_or(0, |record| EXPANSION * encode(record).len() as u64);
        self.0.insert(key, Cached { record: record.cloned(), bytes });
    }
}

#[cfg(test)]
mod tests {
    use valetkey_ledger::records::Tag;
    use valetkey_protocol::Address;

    use super::*;

    #[test]
    fn the_old_version_goes_even_if_the_new_one_is_too_large_to_keep() {
        let (cache, key) = (RecordCache::with_capacity(1 << 20), Key::Tag(String::new()));
        cache.put(key.clone(), None);
        assert_eq!(cache.get(&key), Some(None));
        cache.put(key.clone(), Some(&Tag { tag: "x".repeat(1 << 20), wallet: Address::ZERO }.into()));
        assert_eq!(cache.get(&key), None);
    }
}
