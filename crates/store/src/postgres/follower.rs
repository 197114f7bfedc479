//! Following the journal by number, to keep this broker's cache exact and its observers informed.

use std::{
    collections::BTreeSet,
    sync::{Arc, atomic::Ordering},
    time::Instant,
};

use valetkey_ledger::{
    Entry, Head, Sealed,
    records::{Key, Record},
};

use super::{
    database::{Connection, Database, Fault},
    reader::bigint,
    schema::{self, SELECT_HEAD},
};
use crate::{
    backend::{ENTRIES_AT_ONCE, Feed},
    cache::RecordCache,
    time::LedgerTime,
};

pub(super) struct Follower {
    database: Arc<Database>,
    /// `None` for an import, which is no broker.
    time: Option<Arc<LedgerTime>>,
    /// How far it has followed. The cache is exact as of here.
    pub(super) head: Head,
    pub(super) followed_at: Instant,
    pub(super) cache: RecordCache,
    /// Records that were amended while the cache lacked them. Only their latest version can be had, from the tables, so
    /// observers hear of each once, when the journal has been followed that far.
    overdue: BTreeSet<Key>,
}

impl Follower {
    pub(super) fn new(database: Arc<Database>, head: Head, time: Option<Arc<LedgerTime>>) -> Self {
        Self { database, time, head, followed_at: Instant::now(), cache: RecordCache::new(), overdue: BTreeSet::new() }
    }

    /// Runs a query for the head, which also tells the database's time.
    pub(super) async fn read_head(&self, connection: &Connection, sql: &str) -> Result<Head, Fault> {
        let asked = Instant::now();
        let rows = connection.query(sql, &[]).await?;
        if let Some((time, row)) = self.time.as_ref().zip(rows.first()) {
            time.note_database(schema::clock(row)?, asked.elapsed());
            let is_importing = row.try_get("is_importing")?;
            self.database.is_importing.store(is_importing, Ordering::Relaxed);
            if is_importing {
                return Err(Fault::Importing);
            }
        }
        schema::head(&rows)
    }

    /// Without the lock.
    pub(super) async fn catch_up(&mut self, connection: &Connection, feed: Feed<'_>) -> Result<(), Fault> {
        if self.follow(connection, self.read_head(connection, SELECT_HEAD).await?, false, feed).await? {
            return Ok(());
        }
        connection.is_spoilt.store(true, Ordering::Relaxed);
        connection.batch("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
        self.follow_to(connection, self.read_head(connection, SELECT_HEAD).await?, feed).await?;
        connection.batch("COMMIT").await?;
        connection.is_spoilt.store(false, Ordering::Relaxed);
        Ok(())
    }

    /// In a transaction that sees the tables as of `end`.
    pub(super) async fn follow_to(&mut self, connection: &Connection, end: Head, feed: Feed<'_>) -> Result<(), Fault> {
        self.follow(connection, end, true, feed).await.map(drop)
    }

    /// Applies other brokers' entries, and our own whose commit we never heard confirmed. Gives `false` if it stopped
    /// where it would need the tables.
    async fn follow(
        &mut self,
        connection: &Connection,
        end: Head,
        may_use_tables: bool,
        feed: Feed<'_>,
    ) -> Result<bool, Fault> {
        while self.head.next < end.next {
            let mut entries = connection.journal(self.head.next, ENTRIES_AT_ONCE).await?;
            entries.retain(|sealed| sealed.entry.number < end.next);
            let (before, is_last_run) = (self.head, entries.last().is_some_and(|last| last.head() == end));
            let mut rest = &mut entries[..];
            while let Some((sealed, later)) = rest.split_first_mut().filter(|(next, _)| next.follows(&self.head)) {
                let mut records = Vec::new();
                for amendment in sealed.entry.amendments() {
                    match self.cache.get(amendment.key()) {
                        Some(before) => {
                            records.push(amendment.apply(before.as_ref()).map_err(|it| Fault::Damaged(it.message))?)
                        }
                        None => _ = self.overdue.insert(amendment.key().clone()),
                    }
                }
                if !may_use_tables && !self.overdue.is_empty() {
                    return Ok(false);
                }
                let is_known = |key: &Key| records.iter().chain(&sealed.entry.records).any(|it| it.key() == *key);
                let is_latest = |key: &Key| is_last_run && !later.iter().any(|it| changes(&it.entry, key));
                let due: Vec<Key> = self.overdue.iter().filter(|it| is_latest(it) && !is_known(it)).cloned().collect();
                if !due.is_empty() {
                    records.extend(self.take_overdue(connection, &due).await?);
                }
                sealed.complete_with(records);
                self.advance(sealed);
                feed(&sealed.entry);
                rest = later;
            }
            if self.head == before {
                break;
            }
        }
        self.followed_at = Instant::now();
        if self.head == end { Ok(true) } else { Err(self.why_stuck(connection, end).await?) }
    }

    async fn take_overdue(&mut self, connection: &Connection, keys: &[Key]) -> Result<Vec<Record>, Fault> {
        let records = match self.database.tables.load(connection, keys).await {
            // Only a decision that needs a damaged row should fail.
            Err(Fault::Damaged(_)) => Vec::new(),
            records => records?,
        };
        self.overdue.retain(|key| !keys.contains(key));
        Ok(records)
    }

    async fn why_stuck(&self, connection: &Connection, end: Head) -> Result<Fault, Fault> {
        let sql = "SELECT hash FROM journal WHERE number < $1 ORDER BY number DESC LIMIT 1";
        let last = connection.query(sql, &[&bigint(self.head.next)]).await?.first().map(schema::hash).transpose()?;
        // Otherwise there was a restore or a lossy failover. Carrying on would quietly undo payments and revocations.
        let has_our_past = self.head.next < end.next && last.unwrap_or_default() == self.head.hash;
        Ok(if has_our_past { Fault::Unreadable(self.head.next) } else { Fault::Diverged })
    }

    pub(super) fn advance(&mut self, sealed: &Sealed) {
        for record in &sealed.entry.records {
            self.overdue.remove(&record.key());
            self.cache.put(record.key(), Some(record));
        }
        self.head = sealed.head();
    }
}

fn changes(entry: &Entry, key: &Key) -> bool {
    entry.amendments().iter().any(|it| it.key() == key) || entry.records.iter().any(|it| it.key() == *key)
}
