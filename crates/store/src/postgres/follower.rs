//! Following the journal by number, to keep this broker's cache exact and its observers informed.

use std::{collections::BTreeSet, sync::Arc};

use foldhash::HashMap;
use parking_lot::RwLock;
use valetkey_ledger::{
    Entry, Head, Sealed,
    records::{Key, Record},
};

use super::{fault::Fault, tables::Found, unlisted::Unlisted};
use crate::{backend::Feed, cache::RecordCache};

pub(super) struct Follower {
    /// How far it has followed. All that it knows is exact as of here.
    pub(super) head: Head,
    cache: Arc<RecordCache>,
    unlisted: Arc<RwLock<Unlisted>>,
    /// What was fetched for the group in hand. The cache might drop it again before the group is decided.
    pinned: HashMap<Key, Found>,
    /// Records that were amended while they were unknown. Only their latest version can be had, from the tables, so
    /// observers hear of each once, when the journal has been followed that far.
    overdue: BTreeSet<Key>,
}

#[derive(PartialEq, Eq)]
pub(super) enum Progress {
    AtTheEnd,
    /// It needs the next run, and the [overdue records](Follower::overdue).
    Behind,
    /// The journal does not go on from its head.
    Stuck,
}

impl Follower {
    pub(super) fn new(head: Head, cache: Arc<RecordCache>, unlisted: Arc<RwLock<Unlisted>>) -> Self {
        Self { head, cache, unlisted, pinned: HashMap::default(), overdue: BTreeSet::new() }
    }

    /// `None` if only the database can tell.
    pub(super) fn record(&self, key: &Key) -> Option<Found> {
        self.pinned.get(key).cloned().or_else(|| self.cache.get(key).map(Ok))
    }

    pub(super) fn overdue(&self) -> impl Iterator<Item = &Key> {
        self.overdue.iter()
    }

    pub(super) fn unpin(&mut self) {
        self.pinned = HashMap::default();
    }

    /// Applies other brokers' entries, and our own whose commit we never heard confirmed. `fetched` is as of `end`.
    pub(super) fn follow(
        &mut self,
        run: &mut [Sealed],
        end: Head,
        fetched: Vec<(Key, Found)>,
        feed: Feed<'_>,
    ) -> Result<Progress, Fault> {
        let start = self.head;
        let fetched = HashMap::from_iter(fetched);
        let is_last_run = run.last().is_some_and(|last| last.head() == end);
        let mut rest = run;
        while let Some((sealed, later)) = rest.split_first_mut().filter(|(next, _)| next.follows(&self.head)) {
            let mut records = self.amended_by(&sealed.entry)?;
            if is_last_run && !self.overdue.is_empty() {
                if self.overdue.iter().any(|key| !fetched.contains_key(key)) {
                    // Those of the later entries too, so that one more round trip is enough.
                    let amended = later.iter().flat_map(|it| it.entry.amendments()).map(|it| it.key());
                    let unknown: Vec<_> = amended.filter(|key| self.record(key).is_none()).cloned().collect();
                    self.overdue.extend(unknown);
                    return Ok(Progress::Behind);
                }
                records.extend(self.take_due(sealed, &records, later, &fetched));
            }
            sealed.complete_with(records);
            self.advance(sealed);
            feed(&sealed.entry);
            rest = later;
        }
        if self.head != end {
            return Ok(if self.head == start { Progress::Stuck } else { Progress::Behind });
        }
        for (key, found) in fetched {
            found.iter().for_each(|record| self.cache.put(key.clone(), record.as_ref()));
            self.pinned.insert(key, found);
        }
        Ok(Progress::AtTheEnd)
    }

    /// The records that `entry` amends, as far as they were known before it. The rest become overdue.
    fn amended_by(&mut self, entry: &Entry) -> Result<Vec<Record>, Fault> {
        let mut records = Vec::new();
        for amendment in entry.amendments() {
            match self.record(amendment.key()) {
                Some(Ok(before)) => {
                    records.push(amendment.apply(before.as_ref()).map_err(|it| Fault::Damaged(it.message))?);
                }
                _ => _ = self.overdue.insert(amendment.key().clone()),
            }
        }
        Ok(records)
    }

    /// The overdue records whose latest version is already theirs after `sealed`. A damaged row is passed over, as only
    /// a decision that needs it should fail.
    fn take_due(
        &mut self,
        sealed: &Sealed,
        amended: &[Record],
        later: &[Sealed],
        fetched: &HashMap<Key, Found>,
    ) -> Vec<Record> {
        let changed_later = later.iter().flat_map(|it| {
            it.entry.amendments().iter().map(|it| it.key().clone()).chain(it.entry.records.iter().map(Record::key))
        });
        let others: BTreeSet<Key> =
            amended.iter().chain(&sealed.entry.records).map(Record::key).chain(changed_later).collect();
        let due = self.overdue.extract_if(.., |key| !others.contains(key));
        due.filter_map(|key| fetched.get(&key)?.clone().ok()?).collect()
    }

    /// The database has confirmed that none of `keys` exists at the head.
    pub(super) fn note_absent(&self, keys: BTreeSet<Key>) {
        keys.into_iter().for_each(|key| self.cache.put(key, None));
    }

    pub(super) fn advance(&mut self, sealed: &Sealed) {
        for record in &sealed.entry.records {
            let key = record.key();
            self.overdue.remove(&key);
            if let Some(pinned) = self.pinned.get_mut(&key) {
                *pinned = Ok(Some(record.clone()));
            }
            self.cache.put(key, Some(record));
        }
        self.unlisted.write().add(sealed);
        self.head = sealed.head();
    }
}
