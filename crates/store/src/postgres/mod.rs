//! The ledger in PostgreSQL, shared by any number of brokers.
//!
//! A broker decides a group on its own replica of the ledger, and sends the entries in one statement. That commits only
//! if the journal still ends where the replica does. Otherwise its answer brings the replica up to date, and the broker
//! decides again. So entries commit in the order of their numbers, a broker can follow the journal by number and miss
//! nothing, and no lock is held while the database waits for a broker.

mod appender;
mod challenges;
mod connect;
mod database;
mod fault;
mod follower;
mod journal_repair;
mod listener;
mod migrations;
mod pages;
mod pool;
mod reader;
mod replica;
mod routines;
mod rows;
mod schema;
mod session;
mod tables;
mod unlisted;
mod writer_connection;

use std::sync::Arc;

use valetkey_protocol::Address;

pub use self::connect::DatabaseUrl;
pub(crate) use self::journal_repair::JournalTable;
use self::{
    appender::PostgresAppender,
    challenges::ChallengeTable,
    connect::Dialer,
    database::Database,
    follower::Follower,
    pages::Layout,
    pool::Pool,
    reader::PostgresReader,
    schema::{Failure, Prepared, Purpose},
};
use crate::{
    Challenges, OpenError,
    backend::{Inspected, Opened, Opening},
    cache::RecordCache,
};

/// Blocks, on a thread that is within a Tokio runtime.
fn connect(url: &DatabaseUrl, purpose: Purpose) -> Result<(Arc<Database>, Arc<Dialer>, Prepared), OpenError> {
    let dialer = Arc::new(Dialer::new(url, !matches!(purpose, Purpose::Read)).map_err(|it| unreachable(url, it))?);
    let runtime = tokio::runtime::Handle::current();
    let pool = Pool::for_queries(dialer.clone());
    match runtime.block_on(async { schema::prepare(pool.connect().await?, purpose).await }) {
        Ok((tables, prepared)) => Ok((
            Arc::new(Database::new(pool, tables, Layout::of(prepared.format), prepared.head, runtime)),
            dialer,
            prepared,
        )),
        Err(Failure::Fault(fault)) => Err(unreachable(url, fault)),
        Err(Failure::Refused(error)) => Err(error),
    }
}

fn unreachable(url: &DatabaseUrl, cause: impl ToString) -> OpenError {
    OpenError::Database { url: url.to_string(), cause: cause.to_string() }
}

pub(crate) fn open(url: &DatabaseUrl, opening: Opening) -> Result<Opened, OpenError> {
    let Opening { broker, may_create, challenge_bytes, wake, time, decides_once } = opening;
    let (database, dialer, Prepared { head, is_new, is_importing, .. }) =
        connect(url, Purpose::Write { broker, may_create })?;
    let cache = Arc::new(RecordCache::new());
    let follower = Follower::new(head, cache.clone(), database.unlisted.clone());
    let appender = PostgresAppender::new(database.clone(), dialer, follower, wake, time, decides_once)
        .map_err(|it| unreachable(url, it))?;
    if !is_importing {
        appender.greet().map_err(|fault| unreachable(url, fault))?;
    }
    Ok(Opened {
        appender: Box::new(appender),
        challenges: Challenges::shared(ChallengeTable { database: database.clone(), budget: challenge_bytes }),
        source: Arc::new(PostgresReader::new(database, cache)),
        head,
        is_new,
        is_importing,
    })
}

pub(crate) fn inspect(url: &DatabaseUrl) -> Result<Inspected, OpenError> {
    let (database, _, Prepared { broker, format, is_importing, .. }) = connect(url, Purpose::Read)?;
    let source = Arc::new(PostgresReader::new(database, Arc::new(RecordCache::new())));
    Ok(Inspected { source, broker, format, is_importing, remarks: Vec::new() })
}

impl JournalTable {
    pub(crate) fn open(url: &DatabaseUrl, broker: Address) -> Result<Self, OpenError> {
        let (database, _, prepared) = connect(url, Purpose::Mend)?;
        OpenError::check_broker(prepared.broker, Some(broker))?;
        Ok(Self::new(database, prepared.head, prepared.format))
    }
}
