//! Calls of the writer's routines in `migrations/routines.sql`. Each is one round trip.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use serde::Deserialize;
use serde_json::Value;
use tokio_postgres::Row;
use valetkey_ledger::{
    Head, Item, List, Listing, Marker, Sealed,
    codec::encode,
    records::{Key, Record},
};
use valetkey_protocol::{Digest, Timestamp};

use super::{
    fault::Fault,
    follower::Follower,
    pool::{Connection, Param},
    rows::{bigint, marker_columns, only_row, open_entry, transaction_rows},
    tables::{Found, Tables, Wanted},
    unlisted::is_deferred,
};
use crate::backend::FORMAT;

const READ: &str = "SELECT false AS is_written, * FROM valetkey_read(ROW($1, $2, $3, $4, $5, $6, $7, $8, $9, $10))";
const AWAIT_TURN: &str = "CALL valetkey_append(ROW($1, $2, $3, $4, $5, $6, $7, $8, $9, $10), NULL)";
const APPEND: &str = "CALL valetkey_append(ROW($1, $2, $3, $4, $5, $6, $7, $8, $9, $10),
    ROW($11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21, $22, $23, $24, $25, $26, $27, $28, $29, $30, $31))";

/// What a writer does not know, and asks the database about.
#[derive(Clone, Default)]
pub(super) struct Unknowns {
    pub(super) keys: BTreeSet<Key>,
    pub(super) markers: BTreeSet<Marker>,
    /// Ids, for the entries that issued them.
    pub(super) entries: BTreeSet<u64>,
}

pub(super) struct Request<'a> {
    pub(super) writer: i64,
    pub(super) is_import: bool,
    /// How long the other writers should wait for this one, once it has its turn.
    pub(super) turn: Duration,
    /// What the writer knows.
    pub(super) follower: &'a Follower,
    pub(super) unknowns: &'a Unknowns,
    pub(super) aim: Aim<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum Aim<'a> {
    /// Takes no lock, and no place in line.
    Read,
    AwaitTurn,
    Append(Changes<'a>),
}

/// They are written only if the head is the request's, and none of its unknown records or markers exists.
#[derive(Clone, Copy)]
pub(super) struct Changes<'a> {
    pub(super) entries: &'a [Sealed],
    /// By the database's clock. A call that was held up must not take effect long after its outcome was looked for.
    pub(super) good_until: Timestamp,
    /// Whether they are to be rolled back.
    pub(super) is_rehearsal: bool,
}

/// The ledger's one row, with the database's format and its time.
#[derive(Deserialize)]
pub(super) struct Standing {
    next: u64,
    at_ms: u64,
    swept_to_ms: u64,
    hash: Digest,
    pub(super) is_importing: bool,
    /// The writers that wait. It is the first one's turn.
    pub(super) line: Vec<i64>,
    pub(super) format: u32,
    pub(super) first_unlisted: u64,
    clock_ms: i64,
}

/// What was asked for, all as of the head of the [`Standing`] that came with it.
pub(super) struct News {
    pub(super) records: Vec<(Key, Found)>,
    /// Those of the markers that exist.
    pub(super) markers: Vec<Marker>,
    /// Those asked for, and a run from the request's head on, by number. `None` is one that is damaged.
    pub(super) entries: BTreeMap<u64, Option<Sealed>>,
}

pub(super) struct Answer {
    pub(super) standing: Standing,
    /// `None` if the changes were written.
    pub(super) news: Option<News>,
}

impl Standing {
    pub(super) fn head(&self) -> Head {
        let [at, swept_to] = [self.at_ms, self.swept_to_ms].map(Timestamp::from_millis);
        Head { next: self.next, at, swept_to, hash: self.hash }
    }

    pub(super) fn clock(&self) -> Timestamp {
        Timestamp::from_millis(self.clock_ms.try_into().unwrap_or(0))
    }
}

impl Request<'_> {
    pub(super) async fn send(&self, connection: &Connection, tables: &Tables) -> Result<Answer, Fault> {
        let Self { writer, is_import, turn, follower: Follower { head, .. }, unknowns, aim } = self;
        let wanted = tables.wanted(&unknowns.keys)?;
        let (stamps, marker_ids) = marker_columns(&unknowns.markers);
        let ids: Vec<i64> = unknowns.entries.iter().copied().map(bigint).collect();
        let turn_ms = i32::try_from(turn.as_millis()).unwrap_or(i32::MAX);
        let format = FORMAT.cast_signed();
        let next = bigint(head.next);
        let hash = head.hash.as_slice();
        let request: [&dyn Param; 10] =
            [writer, &format, is_import, &turn_ms, &next, &hash, &wanted.json, &stamps, &marker_ids, &ids];
        let rows = match aim {
            Aim::Read => connection.query(READ, &request).await?,
            Aim::AwaitTurn => connection.query(AWAIT_TURN, &request).await?,
            Aim::Append(changes) => changes.send(connection, tables, self, &request).await?,
        };
        read_answer(only_row(&rows)?, wanted, &unknowns.markers)
    }
}

impl Changes<'_> {
    async fn send(
        &self,
        connection: &Connection,
        tables: &Tables,
        Request { follower, unknowns, .. }: &Request<'_>,
        request: &[&dyn Param],
    ) -> Result<Vec<Row>, Fault> {
        let head = self.entries.last().map_or(follower.head, Sealed::head);
        let changed = self.entries.iter().flat_map(|sealed| &sealed.entry.records);
        let latest: BTreeMap<Key, &Record> = changed.map(|record| (record.key(), record)).collect();

        let [good_until, at, swept_to] = [self.good_until, head.at, head.swept_to].map(|it| bigint(it.as_millis()));
        let next = bigint(head.next);
        let hash = head.hash.as_slice();
        let (numbers, methods, hashes, bytes): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = (self.entries.iter())
            .map(|it| (bigint(it.entry.number), it.entry.method.as_str(), it.hash.as_slice(), it.bytes.as_slice()))
            .collect();
        let with_earlier = latest.iter().map(|(key, &record)| {
            let earlier = matches!(key, Key::Grant(_)).then(|| follower.record(key)?.ok()?).flatten();
            (earlier, record)
        });
        let transactions = transaction_rows(self.entries);
        let records = tables.changed(with_earlier)?;
        let markers: BTreeSet<&Marker> = self.entries.iter().flat_map(|sealed| &sealed.entry.markers).collect();
        let are_markers_new = markers.iter().all(|marker| unknowns.markers.contains(marker));
        let (stamps, marker_ids) = marker_columns(markers.into_iter().filter(|marker| marker.stamped >= head.swept_to));
        let [left, joined] = listing_columns(self.entries);

        let changes: [&[&dyn Param]; 6] = [
            request,
            &[&good_until, &self.is_rehearsal, &next, &at, &swept_to, &hash],
            &[&numbers, &methods, &hashes, &bytes],
            &[&transactions, &records, &stamps, &marker_ids, &are_markers_new],
            &[&left.0, &left.1, &left.2],
            &[&joined.0, &joined.1, &joined.2],
        ];
        connection.query(APPEND, &changes.concat()).await
    }
}

/// Lists, ranks and ids.
type ListingColumns = (Vec<Vec<u8>>, Vec<i64>, Vec<i64>);

/// The items to take out of lists, and those to put in after that. One that leaves and comes back is among both.
fn listing_columns(entries: &[Sealed]) -> [ListingColumns; 2] {
    let mut left = BTreeSet::<(List, Item)>::new();
    let mut joined = BTreeSet::new();
    for Sealed { entry, .. } in entries {
        for Listing { list, item, present } in entry.listings().filter(|listing| !is_deferred(listing, entry)) {
            let member = (list, item);
            if present {
                joined.insert(member);
            } else {
                joined.remove(&member);
                left.insert(member);
            }
        }
    }
    [left, joined]
        .map(|items| items.iter().map(|(list, item)| (encode(list), bigint(item.rank), bigint(item.id))).collect())
}

fn read_answer(row: &Row, wanted: Wanted<'_>, markers: &BTreeSet<Marker>) -> Result<Answer, Fault> {
    let standing = Standing::deserialize(row.try_get::<_, Option<Value>>("standing")?.unwrap_or_default())
        .map_err(|error| Fault::Damaged(format!("the table ledger is empty or damaged: {error}")))?;
    if row.try_get("is_written")? {
        return Ok(Answer { standing, news: None });
    }
    let marked: Vec<i64> = row.try_get("marked")?;
    let markers = markers.iter().zip(1..).filter(|(_, position)| marked.contains(position)).map(|(it, _)| *it);
    let numbers = row.try_get::<_, Option<Vec<i64>>>("numbers")?.unwrap_or_default();
    let hashes = row.try_get::<_, Option<Vec<&[u8]>>>("hashes")?.unwrap_or_default();
    let stored = row.try_get::<_, Option<Vec<Vec<u8>>>>("entries")?.unwrap_or_default();
    let entries = hashes.into_iter().zip(stored).map(|(hash, bytes)| open_entry(hash, bytes));
    let news = News {
        records: wanted.resolve(row.try_get("records")?)?,
        markers: markers.collect(),
        entries: numbers.into_iter().map(i64::cast_unsigned).zip(entries).collect(),
    };
    Ok(Answer { standing, news: Some(news) })
}
