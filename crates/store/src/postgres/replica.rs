//! The ledger as a broker knows it without asking, which is what it decides on.
//!
//! A record or a marker that it knows nothing of is assumed not to exist. That is usually right: it is a fresh
//! reference, a new wallet, a request that has not come before. Each assumption is noted, and the database checks them
//! all before it commits. Nothing that rests on one is answered until then.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use valetkey_ledger::{
    Entry, Head, Marker, Names, Sealed, State, completed_entry,
    records::{Key, Record},
};
use valetkey_protocol::{Reason, Result};

use super::{
    fault::Fault,
    follower::{Follower, Progress},
    routines::{News, Unknowns},
};
use crate::backend::Feed;

pub(super) struct Replica {
    pub(super) follower: Follower,
    /// For the group in hand: the markers that were found, and what was found for each id that was asked about.
    markers: BTreeSet<Marker>,
    entries: BTreeMap<u64, Result<Option<Arc<Entry>>>>,
    unknowns: RefCell<Unknowns>,
}

impl Replica {
    pub(super) fn new(follower: Follower) -> Self {
        Self { follower, markers: BTreeSet::new(), entries: BTreeMap::new(), unknowns: RefCell::default() }
    }

    /// Counts what it does not know of `names` among its assumptions, so that it is fetched with the first that is wrong.
    pub(super) fn note(&self, names: &Names) {
        names.records.iter().for_each(|key| drop(self.record(key)));
        names.markers.iter().for_each(|marker| drop(self.is_marked(marker)));
    }

    /// Markers aside, since those are never known to be absent.
    pub(super) fn knew_all(&self) -> bool {
        let unknowns = self.unknowns.borrow();
        unknowns.keys.is_empty() && unknowns.entries.is_empty()
    }

    /// What has been assumed, or asked for in vain, since the last call.
    pub(super) fn take_unknowns(&mut self) -> Unknowns {
        self.unknowns.take()
    }

    /// Takes in the database's answer to `asked`, which is as of `end`.
    pub(super) fn learn(&mut self, asked: &Unknowns, news: News, end: Head, feed: Feed<'_>) -> Result<Progress, Fault> {
        let News { records, markers, mut entries } = news;
        let mut run: Vec<Sealed> =
            entries.split_off(&self.follower.head.next).into_values().map_while(|it| it).collect();
        for &id in &asked.entries {
            let found = match entries.range(..=id).next_back() {
                Some((&number, None)) => Err(Reason::Internal.because(Fault::Unreadable(number))),
                Some((_, Some(sealed))) if id < sealed.entry.next => Ok(Some(sealed.entry.clone())),
                _ => Ok(None),
            };
            self.entries.insert(id, found);
        }
        self.markers.extend(markers);
        self.follower.follow(&mut run, end, records, feed)
    }

    pub(super) fn end_group(&mut self) {
        self.follower.unpin();
        (self.markers, self.entries, self.unknowns) = Default::default();
    }
}

impl State for Replica {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        let found = self.follower.record(key).unwrap_or_else(|| {
            self.unknowns.borrow_mut().keys.insert(key.clone());
            Ok(None)
        });
        found.map_err(|damage| Reason::Internal.because(damage))
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        let is_marked = self.markers.contains(marker);
        self.unknowns.borrow_mut().markers.extend((!is_marked).then_some(marker));
        Ok(is_marked)
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        completed_entry(self, id)
    }

    /// An entry is known to exist, so asking for one that is not at hand voids the decision.
    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        if id >= self.follower.head.next {
            return Ok(None);
        }
        self.entries.get(&id).cloned().unwrap_or_else(|| {
            self.unknowns.borrow_mut().entries.insert(id);
            Err(Reason::Unavailable.into())
        })
    }

    fn load_ahead(&self, keys: &[Key], ids: &[u64]) -> Result<()> {
        keys.iter().for_each(|key| drop(self.record(key)));
        ids.iter().for_each(|&id| drop(self.stored_entry(id)));
        Ok(())
    }
}
