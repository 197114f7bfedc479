//! Lists and the journal, merged from the index and what it lacks, for queries and the operator's tools.

use std::{ops::RangeInclusive, sync::Arc};

use parking_lot::RwLock;
use valetkey_ledger::{Archive, Head, Item, List, ListChanges, Sealed, paginate, records::Record};
use valetkey_protocol::{
    Result,
    methods::{Page, Sort},
};

use super::{error::DiskError, layers::Layers};
use crate::{
    backend::{Snapshot, Source},
    memory::{Memory, Recall},
};

/// Leads readers to the files that are open now.
pub(super) struct FolderReader(RwLock<Arc<Layers>>);

impl FolderReader {
    pub(super) fn new(layers: Arc<Layers>) -> Self {
        Self(RwLock::new(layers))
    }

    pub(super) fn switch_to(&self, layers: Arc<Layers>) {
        *self.0.write() = layers;
    }

    fn layers(&self) -> Arc<Layers> {
        self.0.read().clone()
    }
}

impl Source for FolderReader {
    /// Never from sled, whose locks would block an async thread.
    fn read_from_memory(&self, query: &mut dyn FnMut(&dyn Archive)) -> Recall {
        let layers = self.layers();
        Memory::run(&|key| layers.remembered(key), &|_| {}, query)
    }

    fn read(&self, query: &mut dyn FnMut(&dyn Archive)) -> Result<()> {
        query(&*self.layers());
        Ok(())
    }

    /// The journal only grows. The rest is asked for only by tools that have the folder to themselves.
    fn snapshot(&self, work: &mut dyn FnMut(&dyn Snapshot)) -> Result<()> {
        work(&*self.layers());
        Ok(())
    }

    fn health(&self) -> Result<()> {
        self.layers().failure.check()
    }

    fn journal_bytes(&self) -> Result<u64> {
        Ok(self.layers().end().offset)
    }
}

impl Archive for Layers {
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>> {
        self.list_within(lists, Item::FIRST..=Item::LAST, page)
    }

    fn list_within(&self, lists: &[List], bounds: RangeInclusive<Item>, page: Page) -> Result<Vec<Item>> {
        if bounds.is_empty() {
            return Ok(Vec::new());
        }
        self.with_index(|index| {
            let changes: Vec<ListChanges> = {
                let recent = &self.recent().effect;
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

impl Snapshot for Layers {
    fn head(&self) -> Result<Head> {
        Ok(self.end().head)
    }

    fn journal(&self, from: u64, limit: usize) -> Result<Vec<Sealed>> {
        let places = self.with_index(|index| {
            let mut places = index.places_from(from, limit)?;
            let recent = &self.recent().places;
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
            let recent = &self.recent().effect;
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
            let recent = &self.recent().effect;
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
