//! The ledger's state, in three layers: the entries since the last checkpoint, then a cache, then the index.

use std::sync::Arc;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use valetkey_ledger::{
    Effect, Entry, Marker, Sealed, State, completed_entry,
    records::{Key, Record},
};
use valetkey_protocol::Result;

use super::{
    error::{DiskError, REMEDY},
    failure::Failure,
    index::{AbsentKeys, Index},
    journal::{End, Journal, Place},
    markers::Markers,
};
use crate::{backend::closed, cache::RecordCache};

// A checkpoint is due at either size. They bound its pause, the memory that waits for it, and the replay at a start.
const CHECKPOINT_KEYS: usize = 1024;
const CHECKPOINT_BYTES: u64 = 8 << 20;

pub(super) struct Layers {
    pub(super) journal: Journal,
    /// A checkpoint holds this exclusively, so nobody reads half of one or caches what it is replacing.
    /// `None` once the store is closed.
    index: RwLock<Option<Index>>,
    recent: RwLock<Recent>,
    cache: RecordCache,
    absent_keys: AbsentKeys,
    markers: Mutex<Markers>,
    pub(super) failure: Failure,
}

/// What the index does not have yet.
pub(super) struct Recent {
    pub(super) effect: Effect,
    pub(super) places: Vec<Place>,
    /// Where in the file the first of them is.
    start: u64,
    /// Where the durable journal ends.
    end: End,
}

impl Recent {
    fn at(end: End) -> Self {
        Self { effect: Effect::default(), places: Vec::new(), start: end.offset, end }
    }
}

impl Layers {
    /// The ledger as it stood at the last checkpoint.
    pub(super) fn new(journal: Journal, index: Index) -> Result<Self, DiskError> {
        let end = index.end()?;
        if !journal.reaches(&end)? {
            return Err(DiskError::Damaged(format!(
                "the journal lacks entries that its index has; {}, or move {} aside to learn which",
                REMEDY,
                index.path.display()
            )));
        }
        Ok(Self {
            journal,
            markers: Mutex::new(index.markers()?),
            absent_keys: index.absent_keys(),
            index: RwLock::new(Some(index)),
            recent: RwLock::new(Recent::at(end)),
            cache: RecordCache::new(),
            failure: Failure::default(),
        })
    }

    pub(super) fn end(&self) -> End {
        self.recent.read().end
    }

    pub(super) fn recent(&self) -> RwLockReadGuard<'_, Recent> {
        self.recent.read()
    }

    pub(super) fn with_index<T>(&self, work: impl FnOnce(&Index) -> Result<T, DiskError>) -> Result<T> {
        let index = self.index.read();
        let outcome = work(index.as_ref().ok_or_else(|| self.failure.check().err().unwrap_or_else(closed))?);
        // sled keeps failing once it has, until it is opened anew.
        Ok(outcome.inspect_err(|error| _ = matches!(error, DiskError::Sled(_)).then(|| self.failure.note(error)))?)
    }

    /// Shows readers entries that are durable.
    pub(super) fn publish(&self, entries: &[Sealed]) {
        let recent = &mut *self.recent.write();
        let mut markers = self.markers.lock();
        for sealed in entries {
            recent.effect.apply(&sealed.entry);
            recent.places.push(recent.end.place());
            recent.end = recent.end.after(sealed);
            sealed.entry.markers.iter().for_each(|marker| markers.insert(marker));
        }
    }

    pub(super) fn is_checkpoint_due(&self) -> bool {
        let Recent { effect, start, end, .. } = &*self.recent.read();
        end.offset - start >= CHECKPOINT_BYTES || effect.records.len() + effect.lists.len() >= CHECKPOINT_KEYS
    }

    pub(super) fn checkpoint(&self) -> Result<(), DiskError> {
        let index = self.index.write();
        let Some(index) = index.as_ref().filter(|it| it.is_on_disk() && !self.recent.read().places.is_empty()) else {
            return Ok(());
        };
        let end = {
            let Recent { effect, places, end, .. } = &*self.recent.read();
            let markers = self.markers.lock().sweep(end.head.swept_to);
            index.checkpoint(effect, places, &markers, end)?;
            effect.records.iter().for_each(|(key, record)| self.cache.put(key.clone(), Some(record)));
            *end
        };
        // Named, so that readers need not wait while it is freed.
        let _written = std::mem::replace(&mut *self.recent.write(), Recent::at(end));
        Ok(())
    }

    pub(super) fn close(&self) {
        *self.index.write() = None;
    }

    /// The place of the last entry numbered `id` or lower.
    pub(super) fn place_of(&self, id: u64) -> Result<Option<Place>> {
        self.with_index(|index| {
            let recent = {
                let places = &self.recent.read().places;
                places[..places.partition_point(|place| place.number <= id)].last().copied()
            };
            recent.map_or_else(|| index.place_of(id), |place| Ok(Some(place)))
        })
    }

    /// `None` if only the index can tell.
    pub(super) fn remembered(&self, key: &Key) -> Option<Option<Record>> {
        if let Some(record) = self.recent.read().effect.records.get(key) {
            return Some(Some(record.clone()));
        }
        self.cache.get(key).or_else(|| self.absent_keys.contains(key).then_some(None))
    }
}

impl State for Layers {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        let load = |index: &Index| index.record(key).inspect(|record| self.cache.put(key.clone(), record.as_ref()));
        self.remembered(key).map_or_else(|| self.with_index(load), Ok)
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        Ok(self.markers.lock().contains(marker))
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        completed_entry(self, id)
    }

    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        let sealed = self.place_of(id)?.map(|place| self.journal.read(place)).transpose()?;
        Ok(sealed.map(|sealed| sealed.entry).filter(|entry| id < entry.next))
    }
}
