//! The ledger in PostgreSQL, shared by any number of brokers.
//!
//! A broker appends a group of entries in one transaction, holding the lock on the one row of `ledger`. With a
//! single lock there is no order of locks to get wrong, and entries commit in the order of their numbers, so a
//! broker can follow the journal by number and miss nothing. Signatures, reads and pushes need no lock.

mod appender;
mod challenges;
mod database;
mod listener;
mod reader;
mod schema;
mod tables;
mod tls;
mod url;

use std::sync::Arc;

pub(crate) use self::challenges::SharedChallenges;
pub use self::url::DatabaseUrl;
use self::{appender::PostgresAppender, database::Database, listener::Listener};
use crate::{
    Challenges, OpenError,
    backend::{Opened, Opening},
};

/// Blocks, on a thread that is within a Tokio runtime.
pub(crate) fn open(
    url: &DatabaseUrl,
    Opening { broker, challenge_bytes, wake, .. }: Opening,
) -> Result<Opened, OpenError> {
    let unreachable = |cause: String| OpenError::Database { url: url.to_string(), cause };
    let (config, tls) = url.settings().map_err(unreachable)?;
    let runtime = tokio::runtime::Handle::current();
    let pool = database::pool(config.clone(), tls.clone()).map_err(|fault| unreachable(fault.to_string()))?;
    let prepared =
        runtime.block_on(schema::prepare(&pool, broker)).map_err(|fault| unreachable(fault.to_string()))??;

    let database = Arc::new(Database::new(pool, prepared.tables, runtime));
    let appender = PostgresAppender::new(database.clone(), prepared.head, Listener::start(config, tls, wake));
    Ok(Opened {
        appender: Box::new(appender),
        challenges: Challenges::shared(SharedChallenges::new(database.clone(), challenge_bytes)),
        source: database,
        broker: prepared.broker,
        head: prepared.head,
        format: prepared.format,
        is_importing: prepared.is_importing,
    })
}
