//! Migrations, and the one row that says whose ledger this is.

use valetkey_ledger::Head;
use valetkey_protocol::Address;

use super::{
    fault::Fault,
    listener::CHANNEL,
    migrations::MIGRATIONS,
    pool::{Connection, DURABLY, NO_TRANSACTION_TIMEOUT},
    rows,
    rows::SELECT_HEAD,
    tables::Tables,
};
use crate::{
    OpenError,
    backend::{ENTRIES_AT_ONCE, FORMAT},
};

/// A change to these needs a new format too, or no database would get it.
const ROUTINES: &str = include_str!("../../migrations/routines.sql");
/// Every query of theirs is a lookup by key. Left alone, the planner would keep a scan made while a table was small.
const BY_KEY: &str = "SET plan_cache_mode = force_generic_plan SET jit = off
    SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off";
/// "valetkey" in ASCII.
const MIGRATION_LOCK: i64 = 0x7661_6c65_746b_6579;

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// These two leave the schema to the release that made it.
    Read,
    Mend,
    Write {
        broker: Address,
        may_create: bool,
    },
}

pub(super) struct Prepared {
    pub(super) is_new: bool,
    pub(super) broker: Address,
    pub(super) head: Head,
    pub(super) is_importing: bool,
    pub(super) format: u32,
}

pub(super) enum Failure {
    Fault(Fault),
    Refused(OpenError),
}

/// Only reads, unless a migration is due.
pub(super) async fn prepare(mut connection: Connection, purpose: Purpose) -> Result<(Tables, Prepared), Failure> {
    let encoding = connection.query("SHOW server_encoding", &[]).await?;
    let encoding: &str = rows::only_row(&encoding)?.try_get(0).map_err(Fault::from)?;
    if !matches!(encoding, "UTF8" | "SQL_ASCII") {
        return Err(Fault::Damaged(format!("its encoding is {encoding}, and clients' text needs UTF8")).into());
    }
    let mut format = stored_format(&connection).await?;
    let mut is_new = false;
    let mut given = None;
    if format == 0 && !matches!(purpose, Purpose::Write { may_create: true, .. }) {
        return Err(OpenError::NoLedger("the database".into()).into());
    }
    if let Purpose::Write { broker, .. } = purpose {
        given = Some(broker);
        if format < FORMAT {
            is_new = migrate(&mut connection, broker).await? == 0;
            format = FORMAT;
        }
    }
    let (broker, head, is_importing) = read_ledger(&connection).await?;
    OpenError::check_broker(broker, given)?;
    Ok((Tables::describe(&connection, format).await?, Prepared { is_new, broker, head, is_importing, format }))
}

/// 0 for a database with no ledger.
async fn stored_format(connection: &Connection) -> Result<u32, Failure> {
    let mut found = 0;
    // Not by `to_regclass`, whose cache may not know yet of a table that another broker has just made.
    let sql = "SELECT FROM pg_class WHERE relname = 'valetkey_migrations' AND pg_table_is_visible(oid)";
    if !connection.query(sql, &[]).await?.is_empty() {
        let sql = "SELECT coalesce(max(version), 0) FROM valetkey_migrations";
        found = rows::only_row(&connection.query(sql, &[]).await?)?.try_get::<_, i32>(0).map_err(Fault::from)?;
    }
    match found.cast_unsigned() {
        found if found > FORMAT => Err(OpenError::NewerFormat { found, supported: FORMAT }.into()),
        found => Ok(found),
    }
}

async fn read_ledger(connection: &Connection) -> Result<(Address, Head, bool), Fault> {
    let found = connection.query(SELECT_HEAD, &[]).await?;
    let row = rows::only_row(&found)?;
    let broker = row.try_get::<_, &str>("broker")?.parse();
    let broker = broker.map_err(|_| Fault::Damaged("ledger.broker is no address".into()))?;
    Ok((broker, rows::head(row)?, row.try_get("is_importing")?))
}

/// Brings the schema up to date in one transaction, and gives the format that it had. Brokers that start together take
/// turns.
async fn migrate(connection: &mut Connection, broker: Address) -> Result<u32, Failure> {
    let begin = format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '4s';
        SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0; SET LOCAL client_min_messages = warning;
        {NO_TRANSACTION_TIMEOUT}; SELECT {DURABLY}"
    );
    connection.begin(&begin).await?;
    connection.long_batch(&format!("SELECT pg_advisory_xact_lock({MIGRATION_LOCK})")).await?;
    let found = stored_format(connection).await?;
    if found > 0 {
        OpenError::check_broker(read_ledger(connection).await?.0, Some(broker))?;
    }
    if found < FORMAT {
        run_migrations(connection, found, broker).await.map_err(|fault| match fault {
            fault if fault.lacks_right() => Fault::Damaged(format!(
                "its tables must be made or upgraded, so serve it once as a role that may create tables and owns \
                 those that are there: {fault}"
            )),
            fault => fault,
        })?;
    }
    connection.commit().await?;
    Ok(found)
}

async fn run_migrations(connection: &Connection, found: u32, broker: Address) -> Result<(), Fault> {
    let versions = "CREATE TABLE IF NOT EXISTS valetkey_migrations (
        version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())";
    connection.batch(versions).await?;
    for (migration, version) in MIGRATIONS.into_iter().zip(1_i32..).skip(found as usize) {
        connection.long_batch(migration).await?;
        connection.query("INSERT INTO valetkey_migrations (version) VALUES ($1)", &[&version]).await?;
    }
    if found == 0 {
        connection.query("INSERT INTO ledger (broker) VALUES ($1)", &[&broker.to_string().as_str()]).await?;
    }
    let tables = Tables::describe(connection, FORMAT).await?;
    let blanks = [
        ("{by_key}", BY_KEY),
        ("{durably}", DURABLY),
        ("{channel}", CHANNEL),
        ("{entries_at_once}", &ENTRIES_AT_ONCE.to_string()),
        ("{loads}", &tables.loads()),
        ("{saves}", &tables.saves()),
    ];
    connection.long_batch(&blanks.iter().fold(ROUTINES.to_owned(), |sql, (blank, text)| sql.replace(blank, text))).await
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<OpenError> for Failure {
    fn from(error: OpenError) -> Self {
        Self::Refused(error)
    }
}
