use std::{collections::BTreeMap, convert::Infallible, sync::Arc};

use foldhash::{HashMap, HashSet};
use valetkey_protocol::{
    Result,
    methods::{Page, Sort},
};

use crate::{
    Archive, Entry, Item, List, Marker, State, paginate,
    records::{Key, Record},
};

/// The net effect of a run of entries on the records and the lists.
#[derive(Debug, Default)]
pub struct Effect {
    pub records: HashMap<Key, Record>,
    pub lists: HashMap<List, ListChanges>,
}

/// The items of one list that were touched, in order, and whether each is now in the list.
#[derive(Clone, Debug, Default)]
pub struct ListChanges(Vec<(Item, bool)>);

impl ListChanges {
    pub fn touches(&self, item: &Item) -> bool {
        self.find(item).is_ok()
    }

    /// Those that are now in the list, or else those that are now out of it.
    pub fn items(&self, present: bool) -> impl DoubleEndedIterator<Item = Item> {
        self.0.iter().filter(move |(_, is_present)| *is_present == present).map(|(item, _)| *item)
    }

    fn set(&mut self, item: Item, present: bool) {
        // Nearly every item is the newest.
        let is_newest = self.0.last().is_none_or(|(last, _)| *last < item);
        match if is_newest { Err(self.0.len()) } else { self.find(&item) } {
            Ok(position) => self.0[position].1 = present,
            Err(position) => self.0.insert(position, (item, present)),
        }
    }

    fn find(&self, item: &Item) -> Result<usize, usize> {
        self.0.binary_search_by_key(item, |(item, _)| *item)
    }
}

impl Effect {
    pub fn apply(&mut self, entry: &Entry) {
        self.apply_to_records(entry);
        self.apply_to_lists(entry);
    }

    fn apply_to_records(&mut self, entry: &Entry) {
        self.records.extend(entry.records.iter().map(|record| (record.key(), record.clone())));
    }

    fn apply_to_lists(&mut self, entry: &Entry) {
        for listing in entry.listings() {
            self.lists.entry(listing.list).or_default().set(listing.item, listing.present);
        }
    }
}

/// A run of entries and all that follows from them. Fed a whole journal, it is a complete ledger in memory.
#[derive(Debug, Default)]
pub struct Overlay {
    pub effect: Effect,
    pub markers: HashSet<Marker>,
    pub entries: BTreeMap<u64, Arc<Entry>>,
}

impl Overlay {
    pub fn apply(&mut self, entry: &Arc<Entry>) {
        self.apply_to_state(entry);
        self.effect.apply_to_lists(entry);
    }

    /// Leaves out the lists, which no decision reads.
    pub fn apply_to_state(&mut self, entry: &Arc<Entry>) {
        self.effect.apply_to_records(entry);
        self.markers.extend(&entry.markers);
        self.entries.insert(entry.number, entry.clone());
    }

    /// The state that results from laying this over `base`.
    pub fn over<'a>(&'a self, base: &'a dyn State) -> impl State + 'a {
        Layered { top: self, base }
    }
}

impl State for Overlay {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        Ok(self.effect.records.get(key).cloned())
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        Ok(self.markers.contains(marker))
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        Ok(self.entries.range(..=id).next_back().map(|(_, entry)| entry.clone()).filter(|entry| id < entry.next))
    }
}

impl Archive for Overlay {
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>> {
        let runs = lists.iter().filter_map(|list| self.effect.lists.get(list)).map(|items| {
            let mut items = items.items(true).map(Ok::<_, Infallible>);
            std::iter::from_fn(move || if page.sort == Sort::Ascending { items.next() } else { items.next_back() })
        });
        let Ok(items) = paginate(runs.collect(), page);
        Ok(items)
    }
}

struct Layered<'a> {
    top: &'a Overlay,
    base: &'a dyn State,
}

impl State for Layered<'_> {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        self.top.record(key)?.map_or_else(|| self.base.record(key), |record| Ok(Some(record)))
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        Ok(self.top.is_marked(marker)? || self.base.is_marked(marker)?)
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        self.top.entry(id)?.map_or_else(|| self.base.entry(id), |entry| Ok(Some(entry)))
    }

    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        self.top.entry(id)?.map_or_else(|| self.base.stored_entry(id), |entry| Ok(Some(entry)))
    }

    fn load_ahead(&self, keys: &[Key], ids: &[u64]) -> Result<()> {
        self.base.load_ahead(keys, ids)
    }
}
