//! The ledger in PostgreSQL, shared by any number of brokers.
//!
//! A broker appends a group of entries in one transaction, holding the lock on the one row of `ledger`. With a
//! single lock there is no order of locks to get wrong, and entries commit in the order of their numbers, so a
//! broker can follow the journal by number and miss nothing. Signatures, reads and pushes need no lock.

mod appender;
mod challenges;
mod database;
mod follower;
mod listener;
mod mend;
mod reader;
mod schema;
mod tables;
mod tls;
mod url;

use std::sync::Arc;

use valetkey_protocol::Address;

pub use self::url::DatabaseUrl;
use self::{
    appender::PostgresAppender,
    database::Database,
    listener::Listener,
    schema::{Prepared, Purpose},
};
pub(crate) use self::{challenges::SharedChallenges, mend::JournalTable};
use crate::{
    Challenges, OpenError,
    backend::{Inspected, Opened, Opening},
};

/// Blocks, on a thread that is within a Tokio runtime.
fn connect(url: &DatabaseUrl, purpose: Purpose) -> Result<(Arc<Database>, Prepared), OpenError> {
    let (config, tls) = url.settings().map_err(|cause| unreachable(url, cause))?;
    let (runtime, pool) =
        (tokio::runtime::Handle::current(), database::pool(config, tls).map_err(|it| unreachable(url, it))?);
    let (tables, prepared) = runtime.block_on(schema::prepare(&pool, purpose)).map_err(|it| unreachable(url, it))??;
    Ok((Arc::new(Database::new(pool, tables, runtime)), prepared))
}

fn unreachable(url: &DatabaseUrl, cause: impl ToString) -> OpenError {
    OpenError::Database { url: url.to_string(), cause: cause.to_string() }
}

pub(crate) fn open(url: &DatabaseUrl, opening: Opening) -> Result<Opened, OpenError> {
    let Opening { broker, may_create, challenge_bytes, wake, time } = opening;
    let (database, Prepared { head, is_new, is_importing, .. }) = connect(url, Purpose::Write { broker, may_create })?;
    let (config, tls) = url.settings().map_err(|cause| unreachable(url, cause))?;
    let appender = PostgresAppender::new(database.clone(), head, Listener::start(config, tls, wake), time);
    if !is_importing {
        appender.read_clock().map_err(|fault| unreachable(url, fault))?;
    }
    Ok(Opened {
        appender: Box::new(appender),
        challenges: Challenges::shared(SharedChallenges::new(database.clone(), challenge_bytes)),
        source: database,
        head,
        is_new,
        is_importing,
    })
}

pub(crate) fn inspect(url: &DatabaseUrl) -> Result<Inspected, OpenError> {
    let (source, Prepared { broker, format, is_importing, .. }) = connect(url, Purpose::Read)?;
    Ok(Inspected { source, broker, format, is_importing, remarks: Vec::new() })
}

impl JournalTable {
    pub(crate) fn open(url: &DatabaseUrl, broker: Address) -> Result<Self, OpenError> {
        let (database, prepared) = connect(url, Purpose::Read)?;
        OpenError::check_broker(prepared.broker, Some(broker))?;
        Ok(Self::new(database, prepared.head))
    }
}
