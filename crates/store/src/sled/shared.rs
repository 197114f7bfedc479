//! Reading: first the entries since the last checkpoint, then a cache, then the index.

use std::{fmt::Display, ops::RangeInclusive, sync::Arc};

use parking_lot::{Mutex, RwLock};
use valetkey_ledger::{
    Archive, Effect, Entry, Head, Item, List, ListChanges, Marker, Sealed, State, completed_entry, paginate,
    records::{Key, Record},
};
use valetkey_protocol::{
    Reason, Result,
    methods::{Page, Sort},
};

use super::{
    DiskError,
    index::{AbsentKeys, Index},
    journal::{End, Journal, Place},
    markers::Markers,
};
use crate::{
    backend::{Snapshot, Source},
    cache::RecordCache,
    memory::Memory,
    store::closed,
};

// A checkpoint is due at either size. They bound its pause, the memory that waits for it, and the replay at a start.
const CHECKPOINT_KEYS: usize = 1024;
const CHECKPOINT_BYTES: u64 = 8 << 20;
const RETRY_AFTER_MS: u64 = 1000;

pub(super) struct Shared {
    pub(super) journal: Journal,
    /// A checkpoint holds this exclusively, so nobody reads half of one or caches what it is replacing.
    /// `None` once the store is closed.
    index: RwLock<Option<Index>>,
    recent: RwLock<Recent>,
    cache: RecordCache,
    absent_keys: AbsentKeys,
    markers: Mutex<Markers>,
    failure: Mutex<Option<String>>,
}

/// What the index does not have yet.
struct Recent {
    effect: Effect,
    places: Vec<Place>,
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

impl Shared {
    /// The ledger as it stood at the last checkpoint.
    pub(super) fn new(journal: Journal, index: Index) -> Result<Self, DiskError> {
        let end = index.end()?;
        if !journal.reaches(&end)? {
            return Err(DiskError::Damaged(format!(
                "the journal lacks entries that its index has; {}, or move {} aside to learn which",
                super::REMEDY,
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
            failure: Mutex::default(),
        })
    }

    pub(super) fn end(&self) -> End {
        self.recent.read().end
    }

    fn with_index<T>(&self, work: impl FnOnce(&Index) -> Result<T, DiskError>) -> Result<T> {
        let index = self.index.read();
        let outcome = work(index.as_ref().ok_or_else(|| self.health().err().unwrap_or_else(closed))?);
        // sled keeps failing once it has, until it is opened anew.
        Ok(outcome.inspect_err(|error| _ = matches!(error, DiskError::Sled(_)).then(|| self.fail(error)))?)
    }

    /// Shows readers entries that are durable.
    pub(super) fn publish(&self, entries: &[Sealed]) {
        let (recent, mut markers) = (&mut *self.recent.write(), self.markers.lock());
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

    /// After a failed write or sync, what the disk holds is unknown, and a later sync that succeeds proves nothing.
    pub(super) fn fail(&self, error: &dyn Display) {
        let cause = error.to_string();
        if self.failure.lock().replace(cause.clone()).is_none_or(|earlier| earlier != cause) {
            tracing::error!(cause, "the data folder has failed; every change is refused until it takes writes again");
        }
    }

    pub(super) fn close(&self) {
        *self.index.write() = None;
    }

    /// The place of the last entry numbered `id` or lower.
    fn place_of(&self, id: u64) -> Result<Option<Place>> {
        self.with_index(|index| {
            let recent = {
                let places = &self.recent.read().places;
                places[..places.partition_point(|place| place.number <= id)].last().copied()
            };
            recent.map_or_else(|| index.place_of(id), |place| Ok(Some(place)))
        })
    }

    /// `None` if only the index can tell.
    fn remembered(&self, key: &Key) -> Option<Option<Record>> {
        if let Some(record) = self.recent.read().effect.records.get(key) {
            return Some(Some(record.clone()));
        }
        self.cache.get(key).or_else(|| self.absent_keys.contains(key).then_some(None))
    }
}

impl State for Shared {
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

impl Archive for Shared {
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>> {
        self.list_within(lists, Item::FIRST..=Item::LAST, page)
    }

    fn list_within(&self, lists: &[List], bounds: RangeInclusive<Item>, page: Page) -> Result<Vec<Item>> {
        if bounds.is_empty() {
            return Ok(Vec::new());
        }
        self.with_index(|index| {
            let changes: Vec<ListChanges> = {
                let recent = &self.recent.read().effect;
                lists.iter().map(|list| recent.lists.get(list).cloned().unwrap_or_default()).collect()
            };
            let mut runs: Vec<Box<dyn Iterator<Item = Result<Item, DiskError>>>> = Vec::new();
            for (list, changes) in lists.iter().zip(&changes) {
                let is_untouched = |item: &Result<Item, _>| !item.as_ref().is_ok_and(|item| changes.touches(item));
                runs.push(Box::new(index.items(list, &bounds, page.sort)?.filter(is_untouched)));
                let joined = changes.items(true).filter(|item| bounds.contains(item)).map(Ok);
                runs.push(if page.sort == Sort::Ascending { Box::new(joined) } else { Box::new(joined.rev()) });
            }
            paginate(runs, page)
        })
    }
}

impl Snapshot for Shared {
    fn head(&self) -> Result<Head> {
        Ok(self.end().head)
    }

    fn journal(&self, from: u64, limit: usize) -> Result<Vec<Sealed>> {
        let places = self.with_index(|index| {
            let mut places = index.places_from(from, limit)?;
            let recent = &self.recent.read().places;
            let later = &recent[recent.partition_point(|place| place.number < from)..];
            places.extend(later.iter().take(limit - places.len()));
            Ok(places)
        })?;
        places.into_iter().map(|place| Ok(self.journal.read(place)?)).collect()
    }

    fn is_damaged(&self, id: u64) -> Result<bool> {
        match self.place_of(id)?.map(|place| self.journal.read(place)) {
            None | Some(Err(DiskError::Damaged(_) | DiskError::Decode(_))) => Ok(true),
            Some(sealed) => Ok(sealed?.entry.next <= id),
        }
    }

    fn each_listing(&self, visit: &mut dyn FnMut(List, Item)) -> Result<()> {
        self.with_index(|index| {
            let recent = &self.recent.read().effect;
            for run in index.runs() {
                let (list, items) = run?;
                let is_untouched = |item: &Item| recent.lists.get(&list).is_none_or(|changes| !changes.touches(item));
                items.into_iter().filter(is_untouched).for_each(|item| visit(list.clone(), item));
            }
            for (list, changes) in &recent.lists {
                changes.items(true).for_each(|item| visit(list.clone(), item));
            }
            Ok(())
        })
    }

    fn each_record(&self, visit: &mut dyn FnMut(Record)) -> Result<()> {
        self.with_index(|index| {
            let recent = &self.recent.read().effect;
            for record in index.records() {
                let record = record?;
                if !recent.records.contains_key(&record.key()) {
                    visit(record);
                }
            }
            recent.records.values().cloned().for_each(visit);
            Ok(())
        })
    }
}

impl Source for Shared {
    fn read_from_memory(&self, query: &mut dyn FnMut(&dyn Archive)) -> bool {
        // Never from sled, whose locks would block an async thread.
        Memory::run(&|key| self.remembered(key), &|_| {}, query)
    }

    fn read(&self, query: &mut dyn FnMut(&dyn Archive)) -> Result<()> {
        query(self);
        Ok(())
    }

    /// The journal only grows. The rest is asked for only by tools that have the folder to themselves.
    fn snapshot(&self, work: &mut dyn FnMut(&dyn Snapshot)) -> Result<()> {
        work(self);
        Ok(())
    }

    fn health(&self) -> Result<()> {
        // The cause can name paths, so it is only in the log.
        let refusal = || {
            Reason::Unavailable.because("the broker's disk is full or has failed; nothing was changed, so try again")
        };
        self.failure
            .lock()
            .as_ref()
            .map_or(Ok(()), |_| Err(refusal().with(|it| it.retry_after_ms = Some(RETRY_AFTER_MS))))
    }

    fn journal_bytes(&self) -> Result<u64> {
        Ok(self.end().offset)
    }
}
