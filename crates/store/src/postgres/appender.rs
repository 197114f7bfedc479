use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use serde_json::{Value, json};
use tokio::{join, try_join};
use valetkey_ledger::{
    Effect, Entry, Head, Marker, Names, Sealed, State,
    codec::encode,
    completed_entry,
    records::{Key, Record},
};
use valetkey_protocol::{Reason, Refusal, Result};

use super::{
    database::{Connection, Database, Fault},
    follower::Follower,
    listener::{CHANNEL, Listener},
    reader::{bigint, issuer_of, marker_columns},
    schema::SELECT_HEAD,
};
use crate::{
    backend::{Appender, Feed},
    time::LedgerTime,
};

/// A notification is lost while its listener is away, so the journal is also read this often.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

pub(super) struct PostgresAppender {
    database: Arc<Database>,
    listener: Listener,
    follower: Follower,
    /// The transaction that holds the lock.
    transaction: Option<Connection>,
    /// What the transaction knows of the markers that its commands name.
    marked: HashMap<Marker, bool>,
    /// After a slow failure, the commands that piled up behind it are refused at once, until this time.
    outage: Option<(Instant, Refusal)>,
    /// The last entries, if the database denied their write.
    denied: Vec<Sealed>,
}

impl PostgresAppender {
    pub(super) fn new(database: Arc<Database>, head: Head, listener: Listener, time: Option<Arc<LedgerTime>>) -> Self {
        let follower = Follower::new(database.clone(), head, time);
        Self {
            database,
            listener,
            follower,
            transaction: None,
            marked: HashMap::new(),
            outage: None,
            denied: Vec::new(),
        }
    }

    pub(super) fn read_clock(&self) -> Result<(), Fault> {
        self.database
            .runtime
            .block_on(async { self.follower.read_head(&self.database.connect().await?, SELECT_HEAD).await.map(drop) })
    }

    fn attempt<T>(&mut self, work: impl AsyncFnOnce(&mut Self) -> Result<T, Fault>) -> Result<T> {
        if let Some((_, refusal)) = self.outage.as_ref().filter(|(until, _)| Instant::now() < *until) {
            return Err(refusal.clone());
        }
        let (database, started) = (self.database.clone(), Instant::now());
        let outcome = match database.runtime.block_on(work(self)) {
            Ok(value) => database.report(Ok(value)),
            Err(fault) => Err(database.report_stoppage(fault)),
        };
        outcome.inspect_err(|refusal| self.outage = Some((Instant::now() + started.elapsed() / 4, refusal.clone())))
    }

    async fn lock(&mut self, names: &Names, feed: Feed<'_>) -> Result<(), Fault> {
        let connection = self.database.connect().await?;
        if self.follower.followed_at.elapsed() > 2 * POLL_INTERVAL {
            // A long way to catch up must not be gone while the other brokers wait.
            self.follower.catch_up(&connection, feed).await?;
        }
        connection.is_spoilt.store(true, Ordering::Relaxed);
        connection.batch("BEGIN").await?;
        let head = self.follower.read_head(&connection, &format!("{SELECT_HEAD} FOR UPDATE")).await?;
        self.follower.follow_to(&connection, head, feed).await?;

        let ((), marked) = try_join!(self.cache(&connection, &names.records), connection.marked(&names.markers))?;
        self.marked = names.markers.iter().copied().zip(marked).collect();
        self.transaction = Some(connection);
        Ok(())
    }

    /// Loads those of `keys` that the cache lacks, in one go.
    async fn cache(&self, connection: &Connection, keys: &[Key]) -> Result<(), Fault> {
        let mut keys: Vec<Key> = keys.iter().filter(|key| !self.follower.cache.contains(key)).cloned().collect();
        keys.sort_unstable();
        keys.dedup();
        let records = match self.database.tables.load(connection, &keys).await {
            // Only the decision that needs a damaged row should fail, so each then loads its own.
            Err(Fault::Damaged(_)) => return Ok(()),
            records => records?,
        };
        let found: HashMap<Key, &Record> = records.iter().map(|record| (record.key(), record)).collect();
        keys.into_iter().for_each(|key| self.follower.cache.put(key.clone(), found.get(&key).copied()));
        Ok(())
    }

    async fn append(&mut self, connection: &Connection, entries: &[Sealed]) -> Result<(), Fault> {
        let denied = std::mem::take(&mut self.denied);
        let (tried, outcome) = if !entries.is_empty() {
            (entries, write(&self.database, connection, entries).await)
        } else if denied.first().is_some_and(|first| first.follows(&self.follower.head)) {
            // A commit of nothing would succeed, and pass for a sign that changes do too.
            (&denied[..], rehearse(&self.database, connection, &denied).await)
        } else {
            return Ok(());
        };
        if outcome.as_ref().is_err_and(Fault::is_denial) {
            self.denied = tried.to_vec();
        }
        outcome
    }

    /// For what a decision reads that its command did not name.
    fn fetch<T>(&self, work: impl AsyncFnOnce(&Connection) -> Result<T, Fault>) -> Result<T> {
        let connection = self.transaction.as_ref().ok_or(Reason::Internal)?;
        self.database.report(self.database.runtime.block_on(work(connection)))
    }
}

impl Appender for PostgresAppender {
    fn begin(&mut self, names: &dyn Fn() -> Names, feed: Feed<'_>) -> Result<Head> {
        self.attempt(async |this| this.lock(&names(), feed).await.map(|()| this.follower.head))
    }

    fn state(&self) -> &dyn State {
        self
    }

    fn commit(&mut self, entries: &[Sealed]) -> Result<()> {
        let connection = self.transaction.take().ok_or(Reason::Internal)?;
        self.attempt(async |this| this.append(&connection, entries).await)?;
        // Sent alone, after every write is confirmed, so that only its own failure leaves the outcome open.
        let unconfirmed = |fault| if let Fault::Late = fault { Fault::Unconfirmed } else { fault };
        match self.attempt(async |_| connection.batch("COMMIT").await.map_err(unconfirmed)) {
            Ok(()) => connection.is_spoilt.store(false, Ordering::Relaxed),
            Err(refusal) if entries.is_empty() || refusal.reason == Reason::Internal => return Err(refusal),
            Err(_) => {
                return Err(Reason::OutcomeUnknown.because(
                    "the database went away during the commit; send it again under its reference, or else unchanged \
                     while its timestamp is fresh, and it takes effect at most once",
                ));
            }
        }
        self.database.report_commit();
        entries.iter().for_each(|sealed| self.follower.advance(sealed));
        self.follower.followed_at = Instant::now();
        Ok(())
    }

    fn tidy(&mut self, feed: Feed<'_>) {
        if self.listener.take_news() > self.follower.head.next || self.follower.followed_at.elapsed() >= POLL_INTERVAL {
            // A failure is logged, and the next call tries again.
            let _ = self.attempt(async |this| this.follower.catch_up(&this.database.connect().await?, feed).await);
        }
    }

    fn set_importing(&mut self, is_importing: bool) -> Result<()> {
        // A broker that runs on the empty database may have been first.
        let sql = "UPDATE ledger SET is_importing = $1 WHERE is_importing OR next = $2 RETURNING next";
        let rows =
            self.database.runtime.block_on(self.database.query(sql, &[&is_importing, &bigint(Head::EMPTY.next)]))?;
        if rows.is_empty() { Err(Reason::Unavailable.because("a broker is using the database")) } else { Ok(()) }
    }

    fn close(&mut self) {
        self.database.close();
    }
}

impl State for PostgresAppender {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        self.follower.cache.get(key).map(Ok).unwrap_or_else(|| {
            let record = self.fetch(async |it| self.database.tables.load(it, std::slice::from_ref(key)).await)?.pop();
            self.follower.cache.put(key.clone(), record.as_ref());
            Ok(record)
        })
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        match self.marked.get(marker) {
            Some(&is_marked) => Ok(is_marked),
            None => Ok(self.fetch(async |it| it.marked(&[*marker]).await)? == [true]),
        }
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        completed_entry(self, id)
    }

    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        Ok(issuer_of(&self.fetch(async |it| it.entries(&[id]).await)?, id))
    }

    fn load_ahead(&self, keys: &[Key]) -> Result<()> {
        self.fetch(async |it| self.cache(it, keys).await)
    }
}

async fn rehearse(database: &Database, connection: &Connection, entries: &[Sealed]) -> Result<(), Fault> {
    connection.batch("SAVEPOINT rehearsal").await?;
    write(database, connection, entries).await?;
    connection.batch("ROLLBACK TO rehearsal").await
}

/// One statement for each table, however many entries there are.
async fn write(database: &Database, connection: &Connection, entries: &[Sealed]) -> Result<(), Fault> {
    let Some(head) = entries.last().map(Sealed::head) else { return Ok(()) };
    let mut effect = Effect::default();
    entries.iter().for_each(|sealed| effect.apply(&sealed.entry));

    let journal = async {
        let sql = "INSERT INTO journal SELECT * FROM unnest($1::bigint[], $2::text[], $3::bytea[], $4::bytea[])";
        let (numbers, methods, hashes, bytes): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = entries
            .iter()
            .map(|it| (bigint(it.entry.number), &it.entry.method, it.hash.as_slice(), &it.bytes))
            .collect();
        connection.query(sql, &[&numbers, &methods, &hashes, &bytes]).await
    };
    let transactions = async {
        let sql = "INSERT INTO transactions SELECT * FROM jsonb_populate_recordset(NULL::transactions, $1)";
        let rows: Vec<Value> = entries.iter().flat_map(|sealed| transaction_rows(&sealed.entry)).collect();
        if rows.is_empty() { Ok(Vec::new()) } else { connection.query(sql, &[&Value::Array(rows)]).await }
    };
    let markers = async {
        // A reset of the time writes markers again. Updating them keeps a sweep that began earlier from taking them.
        let sql = "INSERT INTO replay_markers SELECT * FROM unnest($1::bigint[], $2::bytea[])
            ON CONFLICT (stamped_ms, id) DO UPDATE SET id = excluded.id";
        let markers: BTreeSet<&Marker> = entries.iter().flat_map(|sealed| &sealed.entry.markers).collect();
        let (stamps, ids) = marker_columns(markers.into_iter().filter(|marker| marker.stamped >= head.swept_to));
        connection.query(sql, &[&stamps, &ids]).await
    };
    let ledger = async {
        let sql = format!(
            "UPDATE ledger SET next = $1, at_ms = $2, swept_to_ms = $3, hash = $4 RETURNING pg_notify('{CHANNEL}', next::text)"
        );
        let [next, at, swept_to] = [head.next, head.at.as_millis(), head.swept_to.as_millis()].map(bigint);
        connection.query(&sql, &[&next, &at, &swept_to, &head.hash.as_slice()]).await
    };
    let records = database.tables.save(connection, effect.records.values());
    let (joined, left) = (relist(connection, &effect, true), relist(connection, &effect, false));
    let (journal, transactions, markers, ledger, records, joined, left) =
        join!(journal, transactions, markers, ledger, records, joined, left);
    let faults =
        [journal.err(), transactions.err(), markers.err(), ledger.err(), records.err(), joined.err(), left.err()];
    Fault::cause_among(faults)
}

pub(super) fn transaction_rows(entry: &Entry) -> impl Iterator<Item = Value> {
    entry.movements.iter().map(|it| {
        json!({
            "id": it.id, "tx_type": it.kind, "from_account": it.from, "to_account": it.to,
            "asset": it.asset, "amount": it.amount, "created_at": entry.at, "session_key": it.session_key,
            "tx_hash": it.origin.map(|origin| origin.tx_hash),
        })
    })
}

async fn relist(connection: &Connection, effect: &Effect, present: bool) -> Result<(), Fault> {
    let (lists, ranks, ids): (Vec<_>, Vec<_>, Vec<_>) = (effect.lists.iter())
        .flat_map(|(list, changes)| {
            changes.items(present).map(move |item| (encode(list), bigint(item.rank), bigint(item.id)))
        })
        .collect();
    let sql = if present {
        "INSERT INTO listings SELECT * FROM unnest($1::bytea[], $2::bigint[], $3::bigint[]) ON CONFLICT DO NOTHING"
    } else {
        "DELETE FROM listings WHERE ctid = ANY (ARRAY(
            SELECT (SELECT ctid FROM listings l WHERE (l.list, l.rank, l.id) = (k.list, k.rank, k.id))
            FROM unnest($1::bytea[], $2::bigint[], $3::bigint[]) k (list, rank, id)))"
    };
    if !lists.is_empty() {
        connection.query(sql, &[&lists, &ranks, &ids]).await?;
    }
    Ok(())
}
