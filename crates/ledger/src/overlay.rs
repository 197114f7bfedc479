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
    /// For each item that was touched, whether it is now in the list.
    pub lists: HashMap<List, BTreeMap<Item, bool>>,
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
            self.lists.entry(listing.list).or_default().insert(listing.item, listing.present);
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
            let mut items = items.iter().filter(|(_, present)| **present).map(|(item, _)| Ok::<_, Infallible>(*item));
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
}
