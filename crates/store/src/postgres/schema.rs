//! Migrations, and the one row that says whose ledger this is.

use deadpool_postgres::Pool;
use tokio_postgres::Row;
use valetkey_ledger::Head;
use valetkey_protocol::{Address, Digest, Timestamp};

use super::{database::Fault, tables::Tables};
use crate::{OpenError, backend::FORMAT};

/// Append only: a database's format is how many of these it has run.
const MIGRATIONS: [&str; FORMAT as usize] =
    [include_str!("../../migrations/0001_ledger.sql"), include_str!("../../migrations/0002_amendments.sql")];
/// "valetkey" in ASCII.
const MIGRATION_LOCK: i64 = 0x7661_6c65_746b_6579;

pub(super) const SELECT_HEAD: &str = "SELECT next, at_ms, swept_to_ms, hash, broker, is_importing,
    (extract(epoch FROM clock_timestamp()) * 1000)::bigint AS clock_ms FROM ledger";

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Read,
    Write { broker: Address, may_create: bool },
}

pub(super) struct Prepared {
    pub(super) is_new: bool,
    pub(super) broker: Address,
    pub(super) head: Head,
    pub(super) is_importing: bool,
    pub(super) format: u32,
}

/// Brings the schema up to date in one transaction. Brokers that start together take turns.
pub(super) async fn prepare(pool: &Pool, purpose: Purpose) -> Result<Result<(Tables, Prepared), OpenError>, Fault> {
    let (broker, may_create) =
        if let Purpose::Write { broker, may_create } = purpose { (Some(broker), may_create) } else { (None, false) };
    let mut client = pool.get().await?;
    let transaction = client.transaction().await?;
    let encoding: String = transaction.query_one("SHOW server_encoding", &[]).await?.try_get(0)?;
    if !matches!(&*encoding, "UTF8" | "SQL_ASCII") {
        return Err(Fault::Damaged(format!("its encoding is {encoding}, and clients' text needs UTF8")));
    }
    transaction.batch_execute("SET LOCAL lock_timeout = 0; SET LOCAL client_min_messages = warning").await?;
    transaction.execute("SELECT pg_advisory_xact_lock($1)", &[&MIGRATION_LOCK]).await?;
    let versions = "CREATE TABLE valetkey_migrations (
        version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())";
    let has_versions: bool =
        transaction.query_one("SELECT to_regclass('valetkey_migrations') IS NOT NULL", &[]).await?.try_get(0)?;
    let found: i32 = match has_versions {
        true => {
            transaction.query_one("SELECT coalesce(max(version), 0) FROM valetkey_migrations", &[]).await?.try_get(0)?
        }
        false if may_create => transaction.batch_execute(versions).await.map(|()| 0)?,
        false => 0,
    };
    let (found, supported) = (found.cast_unsigned(), FORMAT);
    if found > supported {
        return Ok(Err(OpenError::NewerFormat { found, supported }));
    }
    if found == 0 && !may_create {
        return Ok(Err(OpenError::NoLedger("the database".into())));
    }
    // A tool that only reads leaves the schema to the release that made it.
    let format = if broker.is_some() { supported } else { found };
    for (migration, version) in MIGRATIONS.into_iter().zip(1_i32..).take(format as usize).skip(found as usize) {
        transaction.batch_execute(migration).await?;
        transaction.execute("INSERT INTO valetkey_migrations (version) VALUES ($1)", &[&version]).await?;
    }
    if let (0, Some(broker)) = (found, broker) {
        transaction.execute("INSERT INTO ledger (broker) VALUES ($1)", &[&broker.to_string()]).await?;
    }

    let row = transaction.query_one(SELECT_HEAD, &[]).await?;
    let stored =
        row.try_get::<_, &str>("broker")?.parse().map_err(|_| Fault::Damaged("ledger.broker is no address".into()))?;
    if let Err(mismatch) = OpenError::check_broker(stored, broker) {
        return Ok(Err(mismatch));
    }
    let tables = Tables::describe(&transaction, format).await?;
    transaction.commit().await?;
    Ok(Ok((
        tables,
        Prepared {
            is_new: found == 0,
            format,
            broker: stored,
            head: head(std::slice::from_ref(&row))?,
            is_importing: row.try_get("is_importing")?,
        },
    )))
}

/// Reads the result of [`SELECT_HEAD`].
pub(super) fn head(rows: &[Row]) -> Result<Head, Fault> {
    let row = rows.first().ok_or_else(|| Fault::Damaged("the table ledger is empty".into()))?;
    let number = |column| row.try_get(column).map(i64::cast_unsigned);
    Ok(Head {
        next: number("next")?,
        at: Timestamp::from_millis(number("at_ms")?),
        swept_to: Timestamp::from_millis(number("swept_to_ms")?),
        hash: hash(row)?,
    })
}

/// What the database's clock read, in the same result.
pub(super) fn clock(row: &Row) -> Result<Timestamp, Fault> {
    Ok(Timestamp::from_millis(row.try_get::<_, i64>("clock_ms")?.try_into().unwrap_or(0)))
}

pub(super) fn hash(row: &Row) -> Result<Digest, Fault> {
    Digest::try_from(row.try_get::<_, &[u8]>("hash")?).map_err(|_| Fault::Damaged("a hash is not 32 bytes".into()))
}
