//! What a change or a query costs, and the one bound on that.
//!
//! Every read and every entry passes a [`Meter`], so no command has to count for itself. The broker's rates and the
//! writer's turns go by the same figure.

use std::{
    cell::{Cell, RefCell},
    ops::RangeInclusive,
    sync::Arc,
};

use foldhash::HashSet;
use valetkey_protocol::{Limits, Reason, Result, methods::Page};

use crate::{
    Archive, Entry, Item, List, Marker, State, codec,
    records::{Key, Record},
};

/// The most that one change may weigh under the default limits.
const MOST_BYTES: usize = 8 << 20;
/// What finding or storing one record, marker or listing weighs, whatever its size.
const ROW_BYTES: usize = 128;
const WRITE_FACTOR: usize = 2;
/// A transaction, and its place in the lists.
const ROWS_OF_A_MOVEMENT: usize = 3;
/// For each item that a page steps past, up to the most. Nobody knows beforehand whether the list is that long.
const SKIPPED_ITEM_BYTES: usize = 16;
const MOST_SKIPPED_BYTES: usize = 1 << 20;

/// How much of a long job one entry does.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub keys: usize,
    /// It takes no further key once it has read this much.
    pub bytes: usize,
}

impl Step {
    pub const USUAL: Self = Self { keys: 16, bytes: 64 * 1024 };
}

/// What a request has cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Work {
    /// Bytes read, and twice the bytes written.
    pub bytes: usize,
    /// Keys that it has left for later entries to rewrite.
    pub keys_left: usize,
}

#[derive(Debug)]
pub struct Meter {
    most_bytes: Cell<usize>,
    step: Option<Step>,
    work: Cell<Work>,
    /// Each record counts once.
    counted: RefCell<HashSet<Key>>,
}

impl Meter {
    /// For a change. Its bound grows with whichever of `limits` the operator has raised the most.
    pub fn for_change(limits: &Limits, step: Step) -> Self {
        let usual = Limits::default();
        let pairs = [
            (limits.message_bytes as usize, usual.message_bytes as usize),
            (limits.signatures, usual.signatures),
            (limits.allocations, usual.allocations),
            (limits.allowances, usual.allowances),
            (limits.application_bytes, usual.application_bytes),
            (limits.scope_bytes, usual.scope_bytes),
            (limits.participants, usual.participants),
            (limits.live_keys, usual.live_keys),
        ];
        let times = pairs.into_iter().map(|(set, usual)| set.div_ceil(usual)).fold(1, usize::max);
        Self { step: Some(step), ..Self::up_to(MOST_BYTES.saturating_mul(times)) }
    }

    /// It leaves nothing for later entries.
    pub fn up_to(most_bytes: usize) -> Self {
        Self { most_bytes: Cell::new(most_bytes), step: None, work: Cell::default(), counted: RefCell::default() }
    }

    pub fn work(&self) -> Work {
        self.work.get()
    }

    pub fn is_overdrawn(&self) -> bool {
        self.work().bytes > self.most_bytes.get()
    }

    /// `None` if a job is done whole.
    pub(crate) fn step(&self) -> Option<Step> {
        self.step
    }

    /// For a change of the operator's that is right only if it is made whole.
    pub(crate) fn lift_bound(&self) {
        self.most_bytes.set(usize::MAX);
    }

    /// A wallet may have more keys or longer names than today's limits allow, and must still be able to stop them.
    /// `list_bytes` is the size of its lists of keys, which are read and written.
    pub(crate) fn make_room_for_keys(&self, count: usize, list_bytes: usize) {
        let for_keys = MOST_BYTES.saturating_mul(count.div_ceil(Limits::default().live_keys));
        let needed = for_keys.saturating_add(list_bytes.saturating_mul(1 + WRITE_FACTOR));
        self.most_bytes.set(self.most_bytes.get().max(needed));
    }

    pub(crate) fn leave_keys(&self, count: usize) {
        self.work.update(|work| Work { keys_left: work.keys_left + count, ..work });
    }

    /// `bytes` is its size with every record in it whole, as the store has to write each.
    pub(crate) fn count_entry(&self, entry: &Entry, bytes: usize) -> Result<()> {
        let rows = entry.records.len()
            + entry.markers.len()
            + entry.listings.len()
            + ROWS_OF_A_MOVEMENT * entry.movements.len();
        self.count(WRITE_FACTOR * (bytes + ROW_BYTES * rows))
    }

    /// The bound is checked here, and nowhere else.
    fn count(&self, bytes: usize) -> Result<()> {
        self.work.update(|work| Work { bytes: work.bytes.saturating_add(bytes), ..work });
        if self.is_overdrawn() {
            return Err(Reason::InvalidParams.because(format_args!(
                "it would read and write more than the {} bytes that one request may; name fewer keys or assets, or \
                 have wallets sign in place of keys with many allowances",
                self.most_bytes.get()
            )));
        }
        Ok(())
    }

    fn count_read_entry(&self, entry: Option<Arc<Entry>>) -> Result<Option<Arc<Entry>>> {
        self.count(ROW_BYTES + entry.as_ref().map_or(0, codec::size)).map(|()| entry)
    }

    fn count_page(&self, lists: &[List], page: Page) -> Result<()> {
        self.count(ROW_BYTES * lists.len() + page.offset.saturating_mul(SKIPPED_ITEM_BYTES).min(MOST_SKIPPED_BYTES))
    }
}

/// A state or an archive whose reads are counted.
#[expect(missing_debug_implementations, reason = "it borrows a store")]
pub struct Metered<'a, S: ?Sized> {
    pub base: &'a S,
    pub meter: &'a Meter,
}

impl<S: State + ?Sized> State for Metered<'_, S> {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        let record = self.base.record(key)?;
        let is_new = self.meter.counted.borrow_mut().insert(key.clone());
        self.meter.count(if is_new { ROW_BYTES + record.as_ref().map_or(0, codec::size) } else { 0 })?;
        Ok(record)
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        self.meter.count(ROW_BYTES)?;
        self.base.is_marked(marker)
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        self.meter.count_read_entry(self.base.entry(id)?)
    }

    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        self.meter.count_read_entry(self.base.stored_entry(id)?)
    }

    fn load_ahead(&self, keys: &[Key], ids: &[u64]) -> Result<()> {
        self.meter.count(0)?;
        self.base.load_ahead(keys, ids)
    }
}

impl<S: Archive + ?Sized> Archive for Metered<'_, S> {
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>> {
        self.meter.count_page(lists, page)?;
        self.base.list(lists, page)
    }

    fn list_within(&self, lists: &[List], bounds: RangeInclusive<Item>, page: Page) -> Result<Vec<Item>> {
        self.meter.count_page(lists, page)?;
        self.base.list_within(lists, bounds, page)
    }

    fn prefetch(&self, records: &[Key], entries: &[u64]) -> Result<()> {
        self.meter.count(0)?;
        self.base.prefetch(records, entries)
    }
}
