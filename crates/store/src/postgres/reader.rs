//! Queries. They are answered from the database, so they see every broker's commits at once.
//!
//! One record leads to the next, and fetching each in turn would take a round trip apiece. So a query is first run on
//! the records that this broker has seen, however old, only to learn which it will ask for. Those are fetched together.

use std::{
    cell::RefCell,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use valetkey_ledger::{
    Archive, State,
    records::{Key, Record},
};
use valetkey_protocol::Result;

use super::{database::Database, session::Session};
use crate::{
    backend::{Snapshot, Source},
    cache::RecordCache,
    memory::{Memory, Recall},
};

const SEEN_BYTES: u64 = 16 << 20;

pub(super) struct PostgresReader {
    database: Arc<Database>,
    /// The writer's, which is exact as of the last entry that it announced.
    followed: Arc<RecordCache>,
    /// What queries have fetched. No answer rests on it.
    seen: RecordCache,
}

impl PostgresReader {
    pub(super) fn new(database: Arc<Database>, followed: Arc<RecordCache>) -> Self {
        Self { database, followed, seen: RecordCache::with_capacity(SEEN_BYTES) }
    }

    fn foresee(&self, query: &mut dyn FnMut(&dyn Archive)) -> Vec<Key> {
        let keys = RefCell::new(Vec::new());
        let look_up = |key: &Key| {
            keys.borrow_mut().push(key.clone());
            self.followed.get(key).or_else(|| self.seen.get(key))
        };
        let note = |more: &[Key]| keys.borrow_mut().extend_from_slice(more);
        // An embedder's query may count on a record that is newer than these.
        let _ = catch_unwind(AssertUnwindSafe(|| Memory::run(&look_up, &note, query)));
        keys.into_inner()
    }

    fn run(&self, sql: &str) -> Result<Vec<tokio_postgres::Row>> {
        self.database.runtime.block_on(self.database.query(sql, &[]))
    }
}

impl Source for PostgresReader {
    fn read_as_announced(&self, query: &mut dyn FnMut(&dyn Archive)) -> Recall {
        Memory::run(&|key| self.followed.get(key), &|_| {}, query)
    }

    fn read(&self, query: &mut dyn FnMut(&dyn Archive)) -> Result<()> {
        self.database.check_usable().map_err(|fault| self.database.report_stoppage(fault))?;
        let remember = |key: &Key, record: Option<&Record>| {
            if !self.followed.contains(key) {
                self.seen.put(key.clone(), record);
            }
        };
        let keys = self.foresee(query);
        let session = Session::open(&self.database, &remember)?;
        session.load_ahead(&keys, &[])?;
        query(&session);
        Ok(())
    }

    fn snapshot(&self, work: &mut dyn FnMut(&dyn Snapshot)) -> Result<()> {
        Session::snapshot(&self.database, work)
    }

    fn health(&self) -> Result<()> {
        // It locks no row, but a database that has become read-only refuses it.
        self.run("SELECT FROM ledger WHERE false FOR UPDATE").map(drop)
    }

    fn journal_bytes(&self) -> Result<u64> {
        let rows = self.run("SELECT pg_total_relation_size('journal')")?;
        Ok(rows.first().and_then(|row| row.try_get(0).ok()).map_or(0, i64::cast_unsigned))
    }

    fn sweep(&self) -> Result<()> {
        let sql = "DELETE FROM replay_markers WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM replay_markers WHERE stamped_ms < (SELECT swept_to_ms FROM ledger)
            ORDER BY stamped_ms LIMIT 100000 FOR UPDATE SKIP LOCKED))";
        self.run(sql).map(drop)
    }
}
