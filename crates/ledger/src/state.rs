use std::{ops::RangeInclusive, sync::Arc};

use valetkey_protocol::{Address, Result, methods::Page};

use crate::{
    Entry, Item, List, Marker,
    damage::damaged,
    records::{Grant, Key, KeyOrders, Record, SessionKey, Stored},
};

/// A record's size is known only once it has been fetched, so a meter can stop a long run only between these.
const RECORDS_AT_ONCE: usize = 128;

/// What a decision may look at. A store that cannot answer refuses with
/// [`Unavailable`](valetkey_protocol::Reason::Unavailable).
pub trait State {
    fn record(&self, key: &Key) -> Result<Option<Record>>;

    fn is_marked(&self, marker: &Marker) -> Result<bool>;

    /// The entry that issued `id`. If it changed a large record, a store reads back through the journal to complete it.
    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>>;

    /// The entry that issued `id`, at the cost of one read. It may lack its [large records](Entry::amendments).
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
/// that list, and a grant or an approval that it reads after a wallet's orders is no older than those.
pub trait Archive: State {
    /// One page of the union of `lists`.
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>>;

    /// One page of the items of `lists` that are within `bounds`. A store finds the first of them without
    /// reading those before.
    fn list_within(&self, lists: &[List], bounds: RangeInclusive<Item>, page: Page) -> Result<Vec<Item>> {
        let all = self.list(lists, Page { offset: 0, limit: usize::MAX, ..page })?;
        Ok(all.into_iter().filter(|item| bounds.contains(item)).skip(page.offset).take(page.limit).collect())
    }

    /// What a query calls in place of [`State::load_ahead`]. Override that one, which decisions call too.
    fn prefetch(&self, records: &[Key], entries: &[u64]) -> Result<()> {
        self.load_ahead(records, entries)
    }
}

impl dyn State + '_ {
    /// A record as it is in force. [`State::record`] gives it as it is stored, and so without its wallet's
    /// [orders](KeyOrders).
    pub fn view<T: Stored>(&self, id: T::Id) -> Result<Option<Arc<T>>> {
        Ok(self.in_force(&T::key_for(id))?.and_then(T::from_record))
    }

    pub(crate) fn in_force(&self, key: &Key) -> Result<Option<Record>> {
        let stored = self.record(key)?;
        let wallet = match &stored {
            Some(Record::Grant(grant)) => grant.wallet,
            Some(Record::Approval(approval)) => approval.wallet,
            _ => return Ok(stored),
        };
        let Some(orders) = self.record(&Key::KeyOrders(wallet))?.and_then(KeyOrders::from_record) else {
            return Ok(stored);
        };
        // Read again, as a query could otherwise miss an order that was carried out between its two reads.
        Ok(match self.record(key)? {
            Some(Record::Grant(grant)) => Some(Record::Grant(orders.apply_to_grant(grant))),
            Some(Record::Approval(approval)) => Some(Record::Approval(orders.apply_to_approval(approval))),
            other => other,
        })
    }

    /// A copy, which can be changed.
    pub fn get<T: Stored>(&self, id: T::Id) -> Result<Option<T>> {
        Ok(self.view(id)?.map(Arc::unwrap_or_clone))
    }

    /// A record that another one points to.
    pub(crate) fn require_view<T: Stored>(&self, id: T::Id) -> Result<Arc<T>> {
        let key = T::key_for(id);
        self.in_force(&key)?.and_then(T::from_record).ok_or_else(|| damaged(format_args!("{key:?} is missing")))
    }

    pub(crate) fn require<T: Stored>(&self, id: T::Id) -> Result<T> {
        self.require_view(id).map(Arc::unwrap_or_clone)
    }

    pub(crate) fn require_all<T: Stored<Id = u64>>(&self, ids: &[u64]) -> Result<Vec<Arc<T>>> {
        let mut records = Vec::with_capacity(ids.len());
        for ids in ids.chunks(RECORDS_AT_ONCE) {
            self.load_ahead(&ids.iter().map(|&id| T::key_for(id)).collect::<Vec<_>>(), &[])?;
            ids.iter().try_for_each(|&id| self.require_view(id).map(|record| records.push(record)))?;
        }
        Ok(records)
    }

    pub(crate) fn require_entry(&self, id: u64) -> Result<Arc<Entry>> {
        self.stored_entry(id)?.ok_or_else(|| damaged(format_args!("the journal entry for id {id} is missing")))
    }

    /// The grant that `address` is, or once was, the key of.
    pub(crate) fn grant_of(&self, address: Address) -> Result<Option<Arc<Grant>>> {
        self.view::<SessionKey>(address)?.map(|key| self.require_view(key.grant_id)).transpose()
    }
}
