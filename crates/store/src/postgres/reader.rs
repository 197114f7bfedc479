//! Queries. They always go to the database, so they see every broker's commits at once.

use std::{
    cell::RefCell,
    collections::HashMap,
    ops::RangeInclusive,
    sync::{Arc, atomic::Ordering},
};

use tokio_postgres::Row;
use valetkey_ledger::{
    Archive, Entry, Head, Item, List, Marker, Sealed, State,
    codec::{decode, encode},
    completed_entry,
    records::{Key, Record},
};
use valetkey_protocol::{
    Result,
    methods::{Page, Sort},
};

use super::{
    appender::transaction_rows,
    database::{Connection, Database, Fault},
    schema::{self, SELECT_HEAD},
    tables,
};
use crate::backend::{Snapshot, Source};

impl Connection {
    /// Up to `limit` entries numbered `from` or higher.
    pub(super) async fn journal(&self, from: u64, limit: usize) -> Result<Vec<Sealed>, Fault> {
        let sql = "SELECT number, hash, entry FROM journal WHERE number >= $1 ORDER BY number LIMIT $2";
        self.query(sql, &[&bigint(from), &bigint(limit)]).await?.iter().map(sealed).collect()
    }

    /// For each of `ids`, the last entry numbered that or lower.
    pub(super) async fn entries(&self, ids: &[u64]) -> Result<Vec<Arc<Entry>>, Fault> {
        let sql = "SELECT number, hash, entry FROM journal WHERE number = ANY (ARRAY(
            SELECT (SELECT max(number) FROM journal WHERE number <= id) FROM unnest($1::bigint[]) id))";
        let ids: Vec<_> = ids.iter().copied().map(bigint).collect();
        self.query(sql, &[&ids]).await?.iter().map(|row| Ok(sealed(row)?.entry)).collect()
    }

    /// For each of `markers`, whether it is stored.
    pub(super) async fn marked(&self, markers: &[Marker]) -> Result<Vec<bool>, Fault> {
        let sql =
            "SELECT (SELECT true FROM replay_markers m WHERE m.stamped_ms = k.stamped_ms AND m.id = k.id) IS NOT NULL
            FROM unnest($1::bigint[], $2::bytea[]) WITH ORDINALITY k (stamped_ms, id, position) ORDER BY position";
        let (stamps, ids) = marker_columns(markers.iter());
        self.query(sql, &[&stamps, &ids]).await?.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }
}

pub(super) fn marker_columns<'a>(markers: impl Iterator<Item = &'a Marker>) -> (Vec<i64>, Vec<&'a [u8]>) {
    markers.map(|marker| (bigint(marker.stamped.as_millis()), marker.id.as_slice())).unzip()
}

/// Nothing stored is as large as the cut-off, so a bound that is cut to it means the same.
pub(super) fn bigint(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX).min(i64::MAX / 2)
}

pub(super) fn issuer_of(entries: &[Arc<Entry>], id: u64) -> Option<Arc<Entry>> {
    entries.iter().find(|entry| (entry.number..entry.next).contains(&id)).cloned()
}

fn sealed(row: &Row) -> Result<Sealed, Fault> {
    let unreadable = Fault::Unreadable(row.try_get::<_, i64>("number")?.cast_unsigned());
    let bytes = row.try_get("entry")?;
    schema::hash(row).ok().and_then(|hash| Sealed::open(hash, bytes).ok()).ok_or(unreadable)
}

/// One query's use of one connection. It remembers what it was told to fetch ahead.
struct Session<'a> {
    database: &'a Database,
    connection: Connection,
    records: RefCell<HashMap<Key, Option<Record>>>,
    entries: RefCell<Vec<Arc<Entry>>>,
}

impl<'a> Session<'a> {
    fn open(database: &'a Database) -> Result<Self> {
        let connection = database.report(database.runtime.block_on(database.connect()))?;
        Ok(Self { database, connection, records: RefCell::default(), entries: RefCell::default() })
    }

    fn wait<T>(&self, work: impl Future<Output = Result<T, Fault>>) -> Result<T> {
        self.database.report(self.database.runtime.block_on(work))
    }

    /// Calls `visit` with each row of a query of any size.
    fn scan(&self, sql: &str, mut visit: impl FnMut(&Row) -> Result<(), Fault>) -> Result<()> {
        self.wait(async {
            self.connection.batch(&format!("DECLARE scan CURSOR FOR {sql}")).await?;
            loop {
                let rows = self.connection.fetch("FETCH 1000 FROM scan").await?;
                if rows.is_empty() {
                    return self.connection.batch("CLOSE scan").await;
                }
                rows.iter().try_for_each(&mut visit)?;
            }
        })
    }
}

impl State for Session<'_> {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        if let Some(known) = self.records.borrow().get(key) {
            return Ok(known.clone());
        }
        Ok(self.wait(self.database.tables.load(&self.connection, std::slice::from_ref(key)))?.pop())
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        Ok(self.wait(self.connection.marked(&[*marker]))? == [true])
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        completed_entry(self, id)
    }

    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        let known = issuer_of(&self.entries.borrow(), id);
        if known.is_some() { Ok(known) } else { Ok(issuer_of(&self.wait(self.connection.entries(&[id]))?, id)) }
    }
}

impl Archive for Session<'_> {
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>> {
        self.list_within(lists, Item::FIRST..=Item::LAST, page)
    }

    fn list_within(&self, lists: &[List], bounds: RangeInclusive<Item>, page: Page) -> Result<Vec<Item>> {
        let order = if page.sort == Sort::Ascending { "ORDER BY rank, id" } else { "ORDER BY rank DESC, id DESC" };
        let sql = format!(
            "SELECT DISTINCT rank, id FROM unnest($1::bytea[]) wanted, LATERAL (
                SELECT rank, id FROM listings WHERE list = wanted AND (rank, id) >= ($4, $5) AND (rank, id) <= ($6, $7)
                {order} LIMIT $2::bigint + $3::bigint) items
            {order} OFFSET $2 LIMIT $3"
        );
        let lists: Vec<_> = lists.iter().map(encode).collect();
        let (offset, limit) = (bigint(page.offset), bigint(page.limit));
        let [low, high] = [bounds.start(), bounds.end()].map(|it| (bigint(it.rank), bigint(it.id)));
        self.wait(async {
            let rows =
                self.connection.query(&sql, &[&lists, &offset, &limit, &low.0, &low.1, &high.0, &high.1]).await?;
            rows.iter().map(item).collect()
        })
    }

    fn prefetch(&self, keys: &[Key], ids: &[u64]) -> Result<()> {
        let found = self.wait(self.database.tables.load(&self.connection, keys))?;
        let mut records = self.records.borrow_mut();
        *records = keys.iter().map(|key| (key.clone(), None)).collect();
        records.extend(found.into_iter().map(|record| (record.key(), Some(record))));
        if !ids.is_empty() {
            *self.entries.borrow_mut() = self.wait(self.connection.entries(ids))?;
        }
        Ok(())
    }
}

fn item(row: &Row) -> Result<Item, Fault> {
    Ok(Item { rank: row.try_get::<_, i64>("rank")?.cast_unsigned(), id: row.try_get::<_, i64>("id")?.cast_unsigned() })
}

impl Snapshot for Session<'_> {
    fn head(&self) -> Result<Head> {
        self.wait(async { schema::head(&self.connection.query(SELECT_HEAD, &[]).await?) })
    }

    fn journal(&self, from: u64, limit: usize) -> Result<Vec<Sealed>> {
        self.wait(self.connection.journal(from, limit))
    }

    fn is_damaged(&self, id: u64) -> Result<bool> {
        self.wait(async {
            match self.connection.entries(&[id]).await {
                Err(Fault::Unreadable(_)) => Ok(true),
                entries => Ok(issuer_of(&entries?, id).is_none()),
            }
        })
    }

    fn each_listing(&self, visit: &mut dyn FnMut(List, Item)) -> Result<()> {
        self.scan("SELECT list, rank, id FROM listings", |row| {
            visit(decode(row.try_get("list")?)?, item(row)?);
            Ok(())
        })
    }

    fn check_copies(&self, entries: &[Sealed]) -> Result<Option<String>> {
        let (Some(first), Some(last)) = (entries.first(), entries.last()) else { return Ok(None) };
        // After the last entry, nothing at all may follow.
        let sql = "WITH expected AS (SELECT * FROM jsonb_populate_recordset(NULL::transactions, $1)),
            stored AS (
                SELECT * FROM transactions WHERE id >= $2 AND id < $3
                UNION ALL SELECT * FROM transactions WHERE id >= $3 AND $3 = (SELECT next FROM ledger))
            SELECT id FROM ((TABLE expected EXCEPT TABLE stored) UNION (TABLE stored EXCEPT TABLE expected)) odd
            ORDER BY id LIMIT 1";
        let expected: serde_json::Value = entries.iter().flat_map(|sealed| transaction_rows(&sealed.entry)).collect();
        self.wait(async {
            let odd =
                self.connection.query(sql, &[&expected, &bigint(first.entry.number), &bigint(last.entry.next)]).await?;
            let id: Option<i64> = odd.first().map(|row| row.try_get(0)).transpose()?;
            Ok(id.map(|id| format!("transaction {id} in the table transactions is altered, missing or made up")))
        })
    }

    fn each_record(&self, visit: &mut dyn FnMut(Record)) -> Result<()> {
        self.database.tables.scans().try_for_each(|sql| self.scan(sql, |row| tables::record(row).map(&mut *visit)))
    }
}

impl Source for Database {
    fn read(&self, query: &mut dyn FnMut(&dyn Archive)) -> Result<()> {
        if self.is_importing.load(Ordering::Relaxed) {
            return Err(self.report_stoppage(Fault::Importing));
        }
        query(&Session::open(self)?);
        Ok(())
    }

    fn snapshot(&self, work: &mut dyn FnMut(&dyn Snapshot)) -> Result<()> {
        let session = Session::open(self)?;
        session.connection.is_spoilt.store(true, Ordering::Relaxed);
        let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
            SET LOCAL idle_in_transaction_session_timeout = 0;
            SET LOCAL enable_seqscan = on";
        session.wait(session.connection.batch(begin))?;
        work(&session);
        Ok(())
    }

    fn health(&self) -> Result<()> {
        // It locks no row, but a database that has become read-only refuses it.
        self.runtime.block_on(self.query("SELECT FROM ledger WHERE false FOR UPDATE", &[])).map(drop)
    }

    fn journal_bytes(&self) -> Result<u64> {
        let rows = self.runtime.block_on(self.query("SELECT pg_total_relation_size('journal')", &[]))?;
        Ok(rows.first().and_then(|row| row.try_get(0).ok()).map_or(0, i64::cast_unsigned))
    }

    fn sweep(&self) -> Result<()> {
        let sql = "DELETE FROM replay_markers WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM replay_markers WHERE stamped_ms < (SELECT swept_to_ms FROM ledger)
            LIMIT 100000 FOR UPDATE SKIP LOCKED))";
        self.runtime.block_on(self.query(sql, &[])).map(drop)
    }
}
