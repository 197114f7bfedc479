//! The latest items of the lists that only grow.
//!
//! A row for each would be half of what a transfer writes while other brokers wait. So a commit leaves them out, and
//! whichever broker comes first writes them a moment later, many to a row. Until then a query takes them from its
//! broker's memory, or else from the journal.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use valetkey_ledger::{Entry, Head, List, Listing, Sealed, codec::encode};
use valetkey_protocol::Digest;

use super::{fault::Fault, pool::Connection, rows, rows::bigint};
use crate::backend::{ENTRIES_AT_ONCE, FORMAT};

/// They are written when any of these is reached.
const MOST_LISTS: usize = 2048;
const MOST_ITEMS: usize = 65_536;
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// A page may have to open as many rows as it has items.
const ITEMS_IN_A_ROW: usize = 32;

/// It needs no sync: if it is lost, so is the note that it was done.
const WRITE: &str = "WITH noted AS (
        UPDATE unlisted SET first = $2 WHERE first = $1
            AND (SELECT hash FROM journal WHERE number < $2 ORDER BY number DESC LIMIT 1) = $3
            AND (SELECT max(version) FROM valetkey_migrations) = $4
        RETURNING set_config('synchronous_commit', 'off', true)),
    written AS (
        INSERT INTO listings SELECT list, 0, ($5::bigint[])[low], nullif(($5::bigint[])[low + 1:high], '{}')
        FROM unnest($6::bytea[], $7::bigint[], $8::bigint[]) run (list, low, high) WHERE EXISTS (SELECT FROM noted))
    SELECT FROM noted";

/// Whether `listing`, of `entry`, is left out of its commit.
pub(super) fn is_deferred(listing: &Listing, entry: &Entry) -> bool {
    listing.list.is_append_only() && listing.item.id >= entry.number
}

pub(super) fn deferred(entry: &Entry) -> impl Iterator<Item = Listing> {
    entry.listings().filter(|listing| is_deferred(listing, entry))
}

/// The deferred items of a run of entries.
pub(super) struct Unlisted {
    first: u64,
    end: Head,
    ids: HashMap<List, Vec<u64>>,
    count: usize,
    since: Instant,
}

/// The statement that writes them.
pub(super) struct Rows {
    numbers: Range<u64>,
    hash: Digest,
    ids: Vec<i64>,
    lists: Vec<Vec<u8>>,
    /// Where each row's ids begin and end, counting from 1.
    lows: Vec<i64>,
    highs: Vec<i64>,
}

impl Unlisted {
    pub(super) fn after(head: Head) -> Self {
        Self { first: head.next, end: head, ids: HashMap::default(), count: 0, since: Instant::now() }
    }

    /// Reads some of the entries with these `numbers`, from the first on.
    pub(super) async fn read(connection: &Connection, numbers: Range<u64>) -> Result<Self, Fault> {
        let sql = "(SELECT number, hash, NULL::bytea AS entry FROM journal WHERE number < $1 ORDER BY number DESC LIMIT 1)
            UNION ALL (SELECT number, hash, entry FROM journal WHERE number >= $1 AND number < $2 ORDER BY number LIMIT $3)
            ORDER BY number";
        let found =
            connection.query(sql, &[&bigint(numbers.start), &bigint(numbers.end), &bigint(ENTRIES_AT_ONCE)]).await?;
        let mut unlisted = Self::after(Head { next: numbers.start, ..Head::EMPTY });
        for row in &found {
            if rows::number(row, "number")? < numbers.start {
                unlisted.end.hash = rows::hash(row)?;
            } else if let Some(sealed) = rows::sealed(row).ok().filter(|sealed| sealed.follows(&unlisted.end)) {
                unlisted.add(&sealed);
            }
        }
        if unlisted.numbers().is_empty() { Err(Fault::Unreadable(numbers.start)) } else { Ok(unlisted) }
    }

    /// The entries that it knows.
    pub(super) fn numbers(&self) -> Range<u64> {
        self.first..self.end.next
    }

    pub(super) fn add(&mut self, sealed: &Sealed) {
        if self.numbers().is_empty() {
            self.since = Instant::now();
        }
        for Listing { list, item, .. } in deferred(&sealed.entry) {
            let ids = self.ids.entry(list).or_default();
            if ids.last() != Some(&item.id) {
                ids.push(item.id);
                self.count += 1;
            }
        }
        self.end = sealed.head();
    }

    /// In ascending order.
    pub(super) fn ids(&self, list: &List) -> &[u64] {
        self.ids.get(list).map_or(&[], Vec::as_slice)
    }

    /// Those of the entries before `number` have been written.
    pub(super) fn forget_before(&mut self, number: u64) {
        if number > self.first {
            self.ids.retain(|_, ids| {
                ids.drain(..ids.partition_point(|id| *id < number));
                !ids.is_empty()
            });
            self.first = number.min(self.end.next);
            self.count = self.ids.values().map(Vec::len).sum();
            self.since = Instant::now();
        }
    }

    pub(super) fn is_due(&self) -> bool {
        self.ids.len() >= MOST_LISTS || self.count >= MOST_ITEMS || self.since.elapsed() >= LONGEST_WAIT
    }

    pub(super) fn rows(&self) -> Rows {
        let mut rows = Rows {
            numbers: self.numbers(),
            hash: self.end.hash,
            ids: Vec::with_capacity(self.count),
            lists: Vec::new(),
            lows: Vec::new(),
            highs: Vec::new(),
        };
        for (list, ids) in &self.ids {
            for run in ids.chunks(ITEMS_IN_A_ROW) {
                rows.lists.push(encode(list));
                rows.lows.push(bigint(rows.ids.len() + 1));
                rows.ids.extend(run.iter().copied().map(bigint));
                rows.highs.push(bigint(rows.ids.len()));
            }
        }
        rows
    }
}

impl Rows {
    /// Gives the first entry that is still unlisted, or `None` if another broker was quicker.
    pub(super) async fn write(&self, connection: &Connection) -> Result<Option<u64>, Fault> {
        let Self { numbers, hash, ids, lists, lows, highs } = self;
        let first = bigint(numbers.start);
        let end = bigint(numbers.end);
        let noted = connection
            .query(WRITE, &[&first, &end, &hash.as_slice(), &FORMAT.cast_signed(), ids, lists, lows, highs])
            .await?;
        Ok((!noted.is_empty()).then_some(numbers.end))
    }
}
