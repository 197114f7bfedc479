//! Which records the index may have.
//!
//! Newcomers and fresh references ask for records that do not exist, which no cache can know. A Bloom filter of every
//! key says so without a trip to sled, and so without leaving an async thread.

use std::sync::atomic::{AtomicBool, Ordering};

use fastbloom::AtomicBloomFilter;
use parking_lot::Mutex;
use valetkey_ledger::records::Key;
use valetkey_protocol::Result;

const BITS: usize = 64 << 20;
/// With this many keys, about one absent key in ten is still looked up. A larger index is not worth counting.
const MOST_KEYS: usize = 12 << 20;

pub(super) struct Census {
    filter: AtomicBloomFilter<foldhash::quality::RandomState>,
    /// Until it has every key from before the start, the filter rules out nothing.
    is_complete: AtomicBool,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    last: Option<Key>,
    keys: usize,
}

impl Census {
    pub(super) fn new() -> Self {
        let filter = AtomicBloomFilter::with_num_bits(BITS).hasher(Default::default()).hashes(3);
        Self { filter, is_complete: AtomicBool::new(false), progress: Mutex::default() }
    }

    /// Call it before `key` can be found in the index alone.
    pub(super) fn add(&self, key: &Key) {
        self.filter.insert(key);
    }

    pub(super) fn rules_out(&self, key: &Key) -> bool {
        self.is_complete.load(Ordering::Acquire) && !self.filter.contains(key)
    }

    /// Counts one more run of the index's keys, as given by `keys_after`. Says whether there is more to do.
    pub(super) fn advance(&self, keys_after: impl FnOnce(Option<&Key>) -> Result<Vec<Key>>) -> Result<bool> {
        let mut progress = self.progress.lock();
        if self.is_complete.load(Ordering::Acquire) || progress.keys > MOST_KEYS {
            return Ok(false);
        }
        let mut keys = keys_after(progress.last.as_ref())?;
        keys.iter().for_each(|key| self.add(key));
        self.is_complete.store(keys.is_empty(), Ordering::Release);
        *progress = Progress { keys: progress.keys + keys.len(), last: keys.pop() };
        Ok(progress.last.is_some())
    }
}

#[cfg(test)]
mod tests {
    use valetkey_protocol::Reason;

    use super::*;

    #[test]
    fn nothing_is_ruled_out_until_every_key_is_counted() {
        let census = Census::new();
        assert_eq!(census.advance(|_| Ok(vec![Key::Grant(1), Key::Grant(2)])), Ok(true));
        assert!(census.advance(|_| Err(Reason::Unavailable.into())).is_err());
        census.add(&Key::Hold(3));
        assert!(!census.rules_out(&Key::Grant(4)));

        let the_end =
            |last: Option<&Key>| Ok(last.filter(|last| **last != Key::Grant(2)).into_iter().cloned().collect());
        assert_eq!(census.advance(the_end), Ok(false));
        let keys = [Key::Grant(1), Key::Grant(2), Key::Hold(3), Key::Grant(4)];
        assert_eq!(keys.map(|key| census.rules_out(&key)), [false, false, false, true]);
    }
}
