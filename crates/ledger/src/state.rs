use std::{fmt, ops::RangeInclusive, sync::Arc};

use valetkey_protocol::{Address, Reason, Refusal, Result, methods::Page};

use crate::{
    Entry, Item, List, Marker,
    records::{Grant, Key, Record, SessionKey, Stored},
};

/// What a decision may look at. A store that cannot answer refuses with [`Reason::Unavailable`].
pub trait State {
    fn record(&self, key: &Key) -> Result<Option<Record>>;

    fn is_marked(&self, marker: &Marker) -> Result<bool>;

    /// The entry that issued `id`. If it changed a large record, a store reads back through the journal to complete it.
    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>>;

    /// The same at the cost of one read, but it may lack its [large records](Entry::amendments).
    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        self.entry(id)
    }

    /// Announces reads of these records, and of the entries that issued these ids, so that a distant store can fetch
    /// them together.
    fn load_ahead(&self, _keys: &[Key], _ids: &[u64]) -> Result<()> {
        Ok(())
    }
}

/// What a query may look at. Changes may commit while it runs, but a record that it reads after a list is no older than
/// that list.
pub trait Archive: State {
    /// One page of the union of `lists`.
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>>;

    /// The same of the items within `bounds`. A store finds the first of them without reading those before.
    fn list_within(&self, lists: &[List], bounds: RangeInclusive<Item>, page: Page) -> Result<Vec<Item>> {
        let all = self.list(lists, Page { offset: 0, limit: usize::MAX, ..page })?;
        Ok(all.into_iter().filter(|item| bounds.contains(item)).skip(page.offset).take(page.limit).collect())
    }

    /// Another name for [`State::load_ahead`].
    fn prefetch(&self, records: &[Key], entries: &[u64]) -> Result<()> {
        self.load_ahead(records, entries)
    }
}

impl dyn State + '_ {
    pub fn view<T: Stored>(&self, id: T::Id) -> Result<Option<Arc<T>>> {
        Ok(self.record(&T::key_for(id))?.and_then(T::from_record))
    }

    /// A copy, which can be changed.
    pub fn get<T: Stored>(&self, id: T::Id) -> Result<Option<T>> {
        Ok(self.view(id)?.map(Arc::unwrap_or_clone))
    }

    /// A record that another one points to.
    pub(crate) fn require_view<T: Stored>(&self, id: T::Id) -> Result<Arc<T>> {
        let key = T::key_for(id);
        self.record(&key)?.and_then(T::from_record).ok_or_else(|| damaged(format_args!("{key:?} is missing")))
    }

    pub(crate) fn require<T: Stored>(&self, id: T::Id) -> Result<T> {
        self.require_view(id).map(Arc::unwrap_or_clone)
    }

    pub(crate) fn require_all<T: Stored<Id = u64>>(&self, ids: &[u64]) -> Result<Vec<Arc<T>>> {
        self.load_ahead(&ids.iter().map(|&id| T::key_for(id)).collect::<Vec<_>>(), &[])?;
        ids.iter().map(|&id| self.require_view(id)).collect()
    }

    pub(crate) fn require_entry(&self, id: u64) -> Result<Arc<Entry>> {
        self.stored_entry(id)?.ok_or_else(|| damaged(format_args!("the journal entry for id {id} is missing")))
    }

    /// The grant that `address` is, or once was, the key of.
    pub(crate) fn grant_of(&self, address: Address) -> Result<Option<Arc<Grant>>> {
        self.view::<SessionKey>(address)?.map(|key| self.require_view(key.grant_id)).transpose()
    }
}

pub(crate) fn damaged(finding: impl fmt::Display) -> Refusal {
    Reason::Internal.because(format_args!("the store is damaged: {finding}"))
}
