//! Reading: first the entries since the last checkpoint, then a cache, then the disk.

use std::{
    cell::Cell,
    collections::{BTreeMap, BTreeSet},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use parking_lot::{Mutex, RwLock};
use valetkey_ledger::{
    Archive, Entry, Head, Item, List, Marker, Overlay, Sealed, State, paginate,
    records::{Key, Record},
};
use valetkey_protocol::{
    Digest, Reason, Refusal, Result,
    methods::{Page, Sort},
};

use super::disk::{Disk, DiskError};
use crate::{
    backend::{Snapshot, Source},
    cache::RecordCache,
    store::closed,
};

pub(super) struct Shared {
    /// A checkpoint holds this exclusively, so nobody reads half of one or caches what it is replacing.
    /// `None` once the store is closed.
    disk: RwLock<Option<Disk>>,
    recent: RwLock<Overlay>,
    cache: RecordCache,
    /// Every marker that has not been swept.
    markers: Mutex<BTreeSet<Marker>>,
    /// Where the durable journal ends.
    pub(super) head: Mutex<Head>,
    has_failed: AtomicBool,
}

impl Shared {
    pub(super) fn new(disk: Disk) -> Self {
        Self {
            disk: RwLock::new(Some(disk)),
            recent: RwLock::default(),
            cache: RecordCache::new(),
            markers: Mutex::default(),
            head: Mutex::new(Head::EMPTY),
            has_failed: AtomicBool::new(false),
        }
    }

    pub(super) fn with_disk<T>(&self, work: impl FnOnce(&Disk) -> Result<T, DiskError>) -> Result<T> {
        work(self.disk.read().as_ref().ok_or_else(closed)?).map_err(storage_fault)
    }

    pub(super) fn restore_markers(&self, markers: Vec<Marker>) {
        self.markers.lock().extend(markers);
    }

    /// Shows readers entries that are durable.
    pub(super) fn publish(&self, entries: &[Sealed]) {
        let (mut recent, mut markers) = (self.recent.write(), self.markers.lock());
        for sealed in entries {
            recent.apply(&sealed.entry);
            markers.extend(&sealed.entry.markers);
            *self.head.lock() = sealed.head();
        }
    }

    /// How many scattered keys the next checkpoint will write.
    pub(super) fn unwritten_keys(&self) -> usize {
        let recent = self.recent.read();
        recent.records.len() + recent.lists.len()
    }

    pub(super) fn checkpoint(&self, head: &Head) -> Result<()> {
        let disk = self.disk.write();
        {
            let recent = self.recent.read();
            disk.as_ref().ok_or_else(closed)?.checkpoint(&recent, head).map_err(storage_fault)?;
            for (key, record) in &recent.records {
                self.cache.put(key.clone(), Some(record));
            }
        }
        // Freed once the lock is released.
        let _written = std::mem::take(&mut *self.recent.write());
        let mut markers = self.markers.lock();
        *markers = markers.split_off(&Marker { stamped: head.swept_to, id: Digest::ZERO });
        Ok(())
    }

    /// After a failed write or sync, what the disk holds is unknown, and a later sync that succeeds proves nothing.
    pub(super) fn fail(&self) {
        if !self.has_failed.swap(true, Ordering::SeqCst) {
            tracing::error!("a write to the data folder failed; every change is refused until the broker restarts");
        }
    }

    pub(super) fn close(&self) {
        *self.disk.write() = None;
    }

    /// `None` if only the disk can tell.
    fn remembered(&self, key: &Key) -> Option<Result<Option<Record>>> {
        if let Some(record) = self.recent.read().records.get(key) {
            return Some(Ok(Some(record.clone())));
        }
        self.cache.get(key)
    }
}

fn storage_fault(error: DiskError) -> Refusal {
    tracing::error!(%error, "storage fault");
    Reason::Unavailable.because(format_args!("storage fault: {error}"))
}

impl State for Shared {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        self.remembered(key).unwrap_or_else(|| {
            self.with_disk(|disk| disk.record(key).inspect(|record| self.cache.put(key.clone(), record.as_ref())))
        })
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        Ok(self.markers.lock().contains(marker))
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        if let Some(entry) = self.recent.read().entry(id)? {
            return Ok(Some(entry));
        }
        Ok(self.with_disk(|disk| disk.entry_at_or_before(id))?.map(|it| it.entry).filter(|entry| id < entry.next))
    }
}

impl Archive for Shared {
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>> {
        self.with_disk(|disk| {
            let changes: Vec<BTreeMap<Item, bool>> = {
                let recent = self.recent.read();
                lists.iter().map(|list| recent.lists.get(list).cloned().unwrap_or_default()).collect()
            };
            let mut runs: Vec<Box<dyn Iterator<Item = Result<Item, DiskError>>>> = Vec::new();
            for (list, changes) in lists.iter().zip(&changes) {
                let is_untouched = |item: &Result<Item, _>| !item.as_ref().is_ok_and(|item| changes.contains_key(item));
                runs.push(Box::new(disk.items(list, page.sort).filter(is_untouched)));
                let joined = changes.iter().filter(|(_, present)| **present).map(|(item, _)| Ok(*item));
                runs.push(if page.sort == Sort::Ascending { Box::new(joined) } else { Box::new(joined.rev()) });
            }
            paginate(runs, page)
        })
    }
}

impl Snapshot for Shared {
    fn head(&self) -> Result<Head> {
        Ok(*self.head.lock())
    }

    fn journal(&self, from: u64, limit: usize) -> Result<Vec<Sealed>> {
        self.with_disk(|disk| disk.journal(from).take(limit).collect())
    }

    fn each_listing(&self, visit: &mut dyn FnMut(List, Item)) -> Result<()> {
        self.with_disk(|disk| {
            let recent = self.recent.read();
            for run in disk.runs() {
                let (list, items) = run?;
                let is_untouched =
                    |item: &Item| recent.lists.get(&list).is_none_or(|changes| !changes.contains_key(item));
                items.into_iter().filter(is_untouched).for_each(|item| visit(list.clone(), item));
            }
            for (list, changes) in &recent.lists {
                changes.iter().filter(|(_, present)| **present).for_each(|(item, _)| visit(list.clone(), *item));
            }
            Ok(())
        })
    }

    fn each_record(&self, visit: &mut dyn FnMut(Record)) -> Result<()> {
        self.with_disk(|disk| {
            let recent = self.recent.read();
            for record in disk.records() {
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
        let memory = Memory { shared: self, has_missed: Cell::new(false) };
        query(&memory);
        !memory.has_missed.get()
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
        if self.has_failed.load(Ordering::SeqCst) {
            return Err(Reason::Unavailable.because("a write to the broker's disk failed; it needs a restart"));
        }
        Ok(())
    }
}

/// The part of the ledger that can be read without sled, whose locks would block an async thread.
struct Memory<'a> {
    shared: &'a Shared,
    has_missed: Cell<bool>,
}

impl Memory<'_> {
    fn miss<T>(&self) -> Result<T> {
        self.has_missed.set(true);
        Err(Reason::Unavailable.into())
    }
}

impl State for Memory<'_> {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        self.shared.remembered(key).unwrap_or_else(|| self.miss())
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        self.shared.is_marked(marker)
    }

    fn entry(&self, _: u64) -> Result<Option<Arc<Entry>>> {
        self.miss()
    }
}

impl Archive for Memory<'_> {
    fn list(&self, _: &[List], _: Page) -> Result<Vec<Item>> {
        self.miss()
    }
}
