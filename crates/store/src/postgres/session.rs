//! One query's use of one connection.

use std::{cell::RefCell, collections::BTreeSet, ops::RangeInclusive, sync::Arc};

use foldhash::HashMap;
use tokio_postgres::Row;
use valetkey_ledger::{
    Archive, Entry, Head, Item, List, Marker, Sealed, State,
    codec::decode,
    completed_entry,
    records::{Key, Record},
};
use valetkey_protocol::{Reason, Result, methods::Page};

use super::{
    database::Database,
    fault::Fault,
    pages::{Layout, PageQuery},
    pool::{Connection, NO_TRANSACTION_TIMEOUT},
    rows::{self, SELECT_HEAD, bigint, issuer_of, item, sealed, transaction_rows},
    tables::{self, Found},
    unlisted::deferred,
};
use crate::backend::Snapshot;

const BEGIN_SNAPSHOT: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
    SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL jit = off; SET LOCAL TimeZone = 'UTC'";

/// Entries are fetched ahead only up to this, so that a meter can stop a large read early.
const ENTRY_BYTES_AT_ONCE: i64 = 2 << 20;

/// Hears of each record that is fetched, or that there is none.
pub(super) type OnFetch<'a> = &'a dyn Fn(&Key, Option<&Record>);

/// It remembers what it has fetched, until it reads a list.
pub(super) struct Session<'a> {
    database: &'a Database,
    connection: Connection,
    is_snapshot: bool,
    on_fetch: OnFetch<'a>,
    records: RefCell<HashMap<Key, Found>>,
    entries: RefCell<Vec<Arc<Entry>>>,
    /// The ids whose entries the query has said that it will read.
    announced: RefCell<Vec<u64>>,
}

impl<'a> Session<'a> {
    /// Each of its reads sees every broker's commits so far.
    pub(super) fn open(database: &'a Database, on_fetch: OnFetch<'a>) -> Result<Self> {
        let connection = database.wait(database.connect())?;
        Ok(Self {
            database,
            connection,
            is_snapshot: false,
            on_fetch,
            records: Default::default(),
            entries: Default::default(),
            announced: Default::default(),
        })
    }

    /// Runs `work` on the ledger as of one moment. This needs no routine, and so works on any format.
    pub(super) fn snapshot(database: &'a Database, work: &mut dyn FnMut(&dyn Snapshot)) -> Result<()> {
        let mut session = Self { is_snapshot: true, ..Self::open(database, &|_, _| {})? };
        database.wait(session.connection.begin(&format!("{BEGIN_SNAPSHOT}; {NO_TRANSACTION_TIMEOUT}")))?;
        work(&session);
        // A failure only costs the connection.
        let _ = database.runtime.block_on(session.connection.commit());
        Ok(())
    }

    fn wait<T>(&self, work: impl Future<Output = Result<T, Fault>>) -> Result<T> {
        self.database.wait(work)
    }

    async fn load(&self, keys: BTreeSet<&Key>) -> Result<Vec<(Key, Found)>, Fault> {
        let wanted = self.database.tables.wanted(keys)?;
        let rows = match (wanted.is_empty(), self.is_snapshot) {
            (true, _) => Vec::new(),
            (_, true) => self.connection.query(&self.database.tables.plain_load(&wanted), &[&wanted.json]).await?,
            (_, false) => self.connection.query("SELECT valetkey_load($1)", &[&wanted.json]).await?,
        };
        wanted.resolve(rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
    }

    fn fetch(&self, keys: BTreeSet<&Key>) -> Result<()> {
        let found = self.wait(self.load(keys))?;
        for (key, found) in &found {
            found.iter().for_each(|record| (self.on_fetch)(key, record.as_ref()));
        }
        self.records.borrow_mut().extend(found);
        Ok(())
    }

    /// For each of the first of `ids`, the last entry numbered that or lower.
    async fn entries(&self, ids: &[u64]) -> Result<Vec<Arc<Entry>>, Fault> {
        let sql = "SELECT number, hash, entry FROM (
            SELECT found.*, sum(octet_length(entry)) OVER (ORDER BY place) - octet_length(entry) AS bytes_before FROM (
                SELECT (SELECT max(number) FROM journal WHERE number <= id) AS issuer, min(place) AS place
                FROM unnest($1::bigint[]) WITH ORDINALITY asked (id, place) GROUP BY 1
            ) wanted, LATERAL (SELECT number, hash, entry FROM journal WHERE number = issuer LIMIT 1) found
        ) run WHERE bytes_before < $2";
        let ids: Vec<_> = ids.iter().copied().map(bigint).collect();
        self.connection
            .query(sql, &[&ids, &ENTRY_BYTES_AT_ONCE])
            .await?
            .iter()
            .map(|row| Ok(sealed(row)?.entry))
            .collect()
    }

    /// Calls `visit` with each row of a query of any size.
    fn scan(&self, sql: &str, mut visit: impl FnMut(&Row) -> Result<(), Fault>) -> Result<()> {
        self.wait(async {
            self.connection.batch(&format!("DECLARE scan CURSOR FOR {sql}")).await?;
            loop {
                let rows = self.connection.query("FETCH 1000 FROM scan", &[]).await?;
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
        self.load_ahead(std::slice::from_ref(key), &[])?;
        let found = self.records.borrow().get(key).cloned().ok_or(Reason::Internal)?;
        found.map_err(|damage| Reason::Internal.because(damage))
    }

    fn is_marked(&self, Marker { stamped, id }: &Marker) -> Result<bool> {
        let sql = "SELECT FROM replay_markers WHERE stamped_ms = $1 AND id = $2";
        Ok(!self.wait(self.connection.query(sql, &[&bigint(stamped.as_millis()), &id.as_slice()]))?.is_empty())
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        completed_entry(self, id)
    }

    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        let known = issuer_of(&self.entries.borrow(), id);
        if known.is_some() {
            return Ok(known);
        }
        let announced = self.announced.borrow();
        let Some(position) = announced.iter().position(|it| *it == id) else {
            return Ok(issuer_of(&self.wait(self.entries(&[id]))?, id));
        };
        self.entries.replace(self.wait(self.entries(&announced[position..]))?);
        Ok(issuer_of(&self.entries.borrow(), id))
    }

    fn load_ahead(&self, keys: &[Key], ids: &[u64]) -> Result<()> {
        let lacking: BTreeSet<&Key> = keys.iter().filter(|key| !self.records.borrow().contains_key(key)).collect();
        if !lacking.is_empty() {
            let is_ordered = |key: &&Key| matches!(key, Key::Grant(_) | Key::Approval(_));
            let orders: Vec<&Key> = lacking.iter().copied().filter(|key| matches!(key, Key::KeyOrders(_))).collect();
            let earlier: Vec<Key> = if orders.is_empty() {
                Vec::new()
            } else {
                self.records.borrow().keys().filter(is_ordered).cloned().collect()
            };
            self.fetch(lacking)?;
            // What orders apply to must be no older than they are.
            if !earlier.is_empty() && orders.iter().any(|key| !matches!(self.records.borrow().get(key), Some(Ok(None))))
            {
                self.fetch(earlier.iter().collect())?;
            }
        }
        if !ids.is_empty() {
            self.announced.replace(ids.to_vec());
        }
        Ok(())
    }
}

impl Archive for Session<'_> {
    fn list(&self, lists: &[List], page: Page) -> Result<Vec<Item>> {
        self.list_within(lists, Item::FIRST..=Item::LAST, page)
    }

    fn list_within(&self, lists: &[List], bounds: RangeInclusive<Item>, page: Page) -> Result<Vec<Item>> {
        // Queries count on a record that they read after a list being no older than it. Orders may be.
        self.records.borrow_mut().retain(|key, _| matches!(key, Key::KeyOrders(_)));
        let mut query = PageQuery::new(lists, bounds, page);
        if !self.is_snapshot {
            query.recall(&self.database.unlisted.read());
        }
        self.wait(query.run(&self.connection, self.database.layout))
    }
}

impl Snapshot for Session<'_> {
    fn head(&self) -> Result<Head> {
        self.wait(async { rows::head(rows::only_row(&self.connection.query(SELECT_HEAD, &[]).await?)?) })
    }

    fn journal(&self, from: u64, limit: usize) -> Result<Vec<Sealed>> {
        let sql = "SELECT number, hash, entry FROM journal WHERE number >= $1 ORDER BY number LIMIT $2";
        self.wait(async {
            self.connection.query(sql, &[&bigint(from), &bigint(limit)]).await?.iter().map(sealed).collect()
        })
    }

    fn is_damaged(&self, id: u64) -> Result<bool> {
        self.wait(async {
            match self.entries(&[id]).await {
                Err(Fault::Unreadable(_)) => Ok(true),
                entries => Ok(issuer_of(&entries?, id).is_none()),
            }
        })
    }

    fn each_listing(&self, visit: &mut dyn FnMut(List, Item)) -> Result<()> {
        let Layout { later_ids, first_unlisted } = self.database.layout;
        self.scan(&format!("SELECT list, rank, unnest(id || {later_ids}) AS id FROM listings"), |row| {
            visit(decode(row.try_get("list")?)?, item(row)?);
            Ok(())
        })?;
        self.scan(&format!("SELECT number, hash, entry FROM journal WHERE number >= {first_unlisted}"), |row| {
            deferred(&sealed(row)?.entry).for_each(|listing| visit(listing.list, listing.item));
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
        let expected = transaction_rows(entries);
        self.wait(async {
            let odd =
                self.connection.query(sql, &[&expected, &bigint(first.entry.number), &bigint(last.entry.next)]).await?;
            let id: Option<i64> = odd.first().map(|row| row.try_get(0)).transpose()?;
            Ok(id.map(|id| format!("transaction {id} in the table transactions is altered, missing or made up")))
        })
    }

    fn each_record(&self, visit: &mut dyn FnMut(Record)) -> Result<()> {
        let mut read = |row: &Row| tables::record(row.try_get(0)?).map(&mut *visit).map_err(Fault::Damaged);
        self.database.tables.scans().try_for_each(|sql| self.scan(sql, &mut read))
    }
}
