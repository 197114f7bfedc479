//! The part of the ledger that can be read without blocking.

use std::{cell::Cell, sync::Arc};

use valetkey_ledger::{
    Archive, Entry, Item, List, Marker, State,
    records::{Key, Record},
};
use valetkey_protocol::{Reason, Result, methods::Page};

/// Gives `None` if it cannot tell whether there is such a record.
type LookUp<'a> = &'a dyn Fn(&Key) -> Option<Option<Record>>;

pub(crate) struct Memory<'a> {
    look_up: LookUp<'a>,
    /// Hears of the records that the query says it will read.
    note: &'a dyn Fn(&[Key]),
    has_missed: Cell<bool>,
}

/// How a query has fared on memory alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Recall {
    Complete,
    /// It asked for something that is not at hand, so its result is void.
    Incomplete,
}

impl<'a> Memory<'a> {
    pub(crate) fn run(look_up: LookUp<'a>, note: &'a dyn Fn(&[Key]), query: &mut dyn FnMut(&dyn Archive)) -> Recall {
        let memory = Self { look_up, note, has_missed: Cell::new(false) };
        query(&memory);
        if memory.has_missed.get() { Recall::Incomplete } else { Recall::Complete }
    }

    fn miss<T>(&self) -> Result<T> {
        self.has_missed.set(true);
        Err(Reason::Unavailable.into())
    }
}

impl State for Memory<'_> {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        (self.look_up)(key).map_or_else(|| self.miss(), Ok)
    }

    fn is_marked(&self, _: &Marker) -> Result<bool> {
        self.miss()
    }

    fn entry(&self, _: u64) -> Result<Option<Arc<Entry>>> {
        self.miss()
    }

    fn load_ahead(&self, keys: &[Key], _: &[u64]) -> Result<()> {
        (self.note)(keys);
        Ok(())
    }
}

impl Archive for Memory<'_> {
    fn list(&self, _: &[List], _: Page) -> Result<Vec<Item>> {
        self.miss()
    }
}
