//! Connections, deadlines, and what a client is told when the database fails.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use deadpool_postgres::{Hook, HookError, Manager, Object, Pool, PoolError, Runtime};
use tokio::runtime::Handle;
use tokio_postgres::{Row, error::SqlState, types::ToSql};
use tokio_postgres_rustls::MakeRustlsConnect;
use valetkey_ledger::codec::DecodeError;
use valetkey_protocol::{Reason, Refusal};

use super::tables::Tables;

const CONNECTIONS: usize = 10;
const CONNECT_DEADLINE: Duration = Duration::from_secs(3);
/// Longer than the database lets a frozen broker keep the lock.
const QUERY_DEADLINE: Duration = Duration::from_secs(6);
const RETRY_AFTER_MS: u64 = 1000;

/// Every query is a lookup by key. Left alone, the planner would cache a scan made while a table was small.
const SESSION_SETTINGS: &str = "
    SET idle_in_transaction_session_timeout = '4s';
    SET lock_timeout = '5s';
    SET default_transaction_isolation = 'read committed';
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET jit = off;
    SET TimeZone = 'UTC';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') IN ('off', 'local');";

#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("{}", describe(.0))]
    Postgres(#[from] tokio_postgres::Error),
    #[error("{}", match .0 { PoolError::Backend(error) => describe(error), other => other.to_string() })]
    Pool(#[from] PoolError),
    #[error("the database did not answer in time")]
    Late,
    #[error("the database confirms no commit; its disk or a synchronous standby may be down")]
    Unconfirmed,
    #[error("the database has lost changes that were answered; the operator must look into it and restart the broker")]
    Diverged,
    #[error("{0}")]
    Damaged(String),
    /// Until it is mended, this broker cannot follow the journal, and so can add nothing to it.
    #[error("journal entry {0} is damaged or missing; the operator must run `valetkey repair --from BACKUP`")]
    Unreadable(u64),
    /// The tables show the ledger as it once was, with keys that were revoked since.
    #[error("a migration or restore into the database has not finished")]
    Importing,
}

impl Fault {
    fn state(&self) -> Option<&SqlState> {
        if let Self::Postgres(error) = self { error.code() } else { None }
    }

    fn is_of_class(&self, classes: &[&str]) -> bool {
        self.state().is_some_and(|state| classes.contains(&&state.code()[..2]))
    }

    /// Whether the data broke a type or a constraint.
    fn is_violation(&self) -> bool {
        self.is_of_class(&["22", "23"])
    }

    /// Whether the database answers, but is read-only, denies a right or lacks room.
    pub(super) fn is_denial(&self) -> bool {
        self.is_of_class(&["25", "42", "53"])
    }

    /// Fails with the cause among the faults of one transaction: after it, every statement fails for that alone.
    pub(super) fn cause_among(faults: impl IntoIterator<Item = Option<Self>>) -> Result<(), Self> {
        let is_aftermath = |fault: &Self| fault.state() == Some(&SqlState::IN_FAILED_SQL_TRANSACTION);
        faults.into_iter().flatten().min_by_key(is_aftermath).map_or(Ok(()), Err)
    }
}

impl From<DecodeError> for Fault {
    fn from(error: DecodeError) -> Self {
        Self::Damaged(format!("a stored value is damaged: {error}"))
    }
}

/// The driver keeps the cause of an error in its source.
pub(super) fn describe(error: &tokio_postgres::Error) -> String {
    std::error::Error::source(error).map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"))
}

pub(super) fn pool(config: tokio_postgres::Config, tls: MakeRustlsConnect) -> Result<Pool, Fault> {
    let settings = Hook::async_fn(|client, _| {
        Box::pin(async move { client.batch_execute(SESSION_SETTINGS).await.map_err(HookError::Backend) })
    });
    let builder = Pool::builder(Manager::new(config, tls)).max_size(CONNECTIONS).runtime(Runtime::Tokio1);
    let builder = builder.create_timeout(Some(CONNECT_DEADLINE)).post_create(settings);
    builder.build().map_err(|error| Fault::Damaged(error.to_string()))
}

pub(super) struct Database {
    pool: Pool,
    pub(super) tables: Tables,
    pub(super) runtime: Handle,
    is_away: AtomicBool,
    is_stopped: AtomicBool,
    has_diverged: AtomicBool,
    /// As a broker last saw it.
    pub(super) is_importing: AtomicBool,
}

/// A pooled connection. One that has failed, or is in a transaction, is closed rather than reused.
pub(super) struct Connection {
    object: Option<Object>,
    pub(super) is_spoilt: AtomicBool,
}

impl Database {
    pub(super) fn new(pool: Pool, tables: Tables, runtime: Handle) -> Self {
        let (is_away, is_stopped, has_diverged, is_importing) = Default::default();
        Self { pool, tables, runtime, is_away, is_stopped, has_diverged, is_importing }
    }

    pub(super) async fn connect(&self) -> Result<Connection, Fault> {
        if self.has_diverged.load(Ordering::Relaxed) {
            return Err(Fault::Diverged);
        }
        Ok(Connection { object: Some(in_time(self.pool.get()).await?), is_spoilt: AtomicBool::new(false) })
    }

    /// One statement, on any connection.
    pub(super) async fn query(&self, sql: &str, params: &[&(dyn ToSql + Sync)]) -> Result<Vec<Row>, Refusal> {
        self.report(async { self.connect().await?.query(sql, params).await }.await)
    }

    /// Turns a fault into a refusal that gives no detail away, and logs an outage once.
    pub(super) fn report<T>(&self, outcome: Result<T, Fault>) -> Result<T, Refusal> {
        if outcome.is_ok() && self.is_away.swap(false, Ordering::Relaxed) {
            tracing::info!("the database is back");
        }
        outcome.map_err(|fault| self.refusal(fault))
    }

    fn refusal(&self, fault: Fault) -> Refusal {
        match fault {
            Fault::Diverged => {
                if !self.has_diverged.swap(true, Ordering::Relaxed) {
                    tracing::error!("{fault}");
                }
                Reason::Unavailable.because(fault)
            }
            Fault::Damaged(_) | Fault::Unreadable(_) => Reason::Internal.because(fault),
            fault if fault.is_violation() => {
                tracing::error!(error = fault.to_string(), "the database refused a change");
                Reason::Internal.because("the change broke a constraint of the database, and was not made")
            }
            fault => {
                // A database that answers, but only reads, would otherwise be logged as away and back by turns.
                if !(if fault.is_denial() { &self.is_stopped } else { &self.is_away }).swap(true, Ordering::Relaxed) {
                    tracing::error!(%fault, "the database is away");
                }
                let refusal =
                    Reason::Unavailable.because("the broker's database is away; nothing was changed, so try again");
                refusal.with(|details| details.retry_after_ms = Some(RETRY_AFTER_MS))
            }
        }
    }

    /// The same for a fault that only changes meet. Reads may go on meanwhile, and are no sign that it has passed.
    pub(super) fn report_stoppage(&self, fault: Fault) -> Refusal {
        let cause = match &fault {
            Fault::Unreadable(_) | Fault::Unconfirmed | Fault::Importing => fault.to_string(),
            _ if fault.state() == Some(&SqlState::LOCK_NOT_AVAILABLE) => {
                "another session keeps the ledger's lock, or waits with it for a synchronous standby".to_owned()
            }
            _ => return self.refusal(fault),
        };
        if !self.is_stopped.swap(true, Ordering::Relaxed) {
            tracing::error!("changes are refused: {cause}");
        }
        Reason::Unavailable.because(cause).with(|details| details.retry_after_ms = Some(RETRY_AFTER_MS))
    }

    pub(super) fn report_commit(&self) {
        if self.is_stopped.swap(false, Ordering::Relaxed) {
            tracing::info!("changes commit again");
        }
    }

    pub(super) fn close(&self) {
        self.pool.close();
    }
}

impl Connection {
    fn client(&self) -> &Object {
        self.object.as_ref().expect("it is taken only on drop")
    }

    /// Statements that run side by side are pipelined, and reach the database in any order.
    pub(super) async fn query(&self, sql: &str, params: &[&(dyn ToSql + Sync)]) -> Result<Vec<Row>, Fault> {
        self.guard(async { self.client().query(&self.client().prepare_cached(sql).await?, params).await }).await
    }

    /// For a statement whose columns differ from one use to the next, and so cannot be kept prepared.
    pub(super) async fn fetch(&self, sql: &str) -> Result<Vec<Row>, Fault> {
        self.guard(self.client().query(sql, &[])).await
    }

    pub(super) async fn batch(&self, sql: &str) -> Result<(), Fault> {
        self.guard(self.client().batch_execute(sql)).await
    }

    async fn guard<T>(&self, work: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T, Fault> {
        in_time(work).await.inspect_err(|_| self.is_spoilt.store(true, Ordering::Relaxed))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if *self.is_spoilt.get_mut() {
            drop(self.object.take().map(Object::take));
        }
    }
}

async fn in_time<T, E: Into<Fault>>(work: impl Future<Output = Result<T, E>>) -> Result<T, Fault> {
    tokio::time::timeout(QUERY_DEADLINE, work).await.map_err(|_| Fault::Late)?.map_err(Into::into)
}
