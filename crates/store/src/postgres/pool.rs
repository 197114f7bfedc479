//! Connections and deadlines.
//!
//! A pooler may run each transaction on another session. So no statement here is prepared under a name, and no setting
//! outlasts its transaction.

use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use deadpool::{
    Runtime, managed,
    managed::{Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult},
};
use serde_json::Value;
use tokio::runtime::Handle;
use tokio_postgres::{
    AsyncMessage, Row,
    types::{ToSql, Type},
};
use uuid::Uuid;

use super::{
    connect::{Dialer, Dialled},
    fault::Fault,
};

/// A broker has two more: its writer's, and its listener's.
const CONNECTIONS_FOR_QUERIES: usize = 9;
/// Longer than the database lets a statement wait for locks.
pub(super) const QUERY_DEADLINE: Duration = Duration::from_secs(6);

/// Makes the transaction's commit wait for the disk and for any synchronous standby, unless more is asked already.
pub(super) const DURABLY: &str = "CASE WHEN current_setting('synchronous_commit') IN ('off', 'local')
    THEN set_config('synchronous_commit', 'on', true) END";

/// Lets the transaction last as long as it takes. The setting exists from PostgreSQL 17 on.
pub(super) const NO_TRANSACTION_TIMEOUT: &str = "SELECT set_config('transaction_timeout', '0', true) WHERE current_setting('transaction_timeout', true) IS NOT NULL";

pub(super) struct Pool(managed::Pool<Sessions>);

/// One that has failed, was abandoned midway or is in a transaction is closed rather than reused.
pub(super) struct Connection {
    session: Option<Object<Sessions>>,
    is_spoilt: AtomicBool,
    is_waiting: AtomicBool,
    is_in_transaction: bool,
}

struct Sessions {
    dialer: Arc<Dialer>,
    cancels: bool,
}

struct Session {
    link: Dialled,
    canceller: Option<Arc<Dialer>>,
    /// The database stopped waiting for its standby. It then calls the commit a success, and only warns.
    was_wait_cancelled: Arc<AtomicBool>,
}

impl Pool {
    /// For queries. One that is given up is also cancelled, or its session would wait on and on behind a lock.
    pub(super) fn for_queries(dialer: Arc<Dialer>) -> Self {
        Self::new(Sessions { dialer, cancels: true }, CONNECTIONS_FOR_QUERIES)
    }

    /// Of one connection. A commit is never cancelled: it would stop waiting for the standby, and be seen all the same.
    pub(super) fn for_writer(dialer: Arc<Dialer>) -> Self {
        Self::new(Sessions { dialer, cancels: false }, 1)
    }

    fn new(sessions: Sessions, size: usize) -> Self {
        let pool = managed::Pool::builder(sessions).max_size(size).queue_mode(QueueMode::Lifo);
        Self(pool.runtime(Runtime::Tokio1).wait_timeout(Some(QUERY_DEADLINE)).build().expect("it has a runtime"))
    }

    pub(super) async fn connect(&self) -> Result<Connection, Fault> {
        let session = match self.0.get().await {
            Ok(session) => Some(session),
            Err(PoolError::Backend(cause)) => return Err(Fault::Unreachable(cause)),
            Err(other) => return Err(Fault::Unreachable(other.to_string())),
        };
        Ok(Connection {
            session,
            is_spoilt: Default::default(),
            is_waiting: Default::default(),
            is_in_transaction: Default::default(),
        })
    }

    pub(super) fn close(&self) {
        self.0.close();
    }
}

impl managed::Manager for Sessions {
    type Type = Session;
    type Error = String;

    async fn create(&self) -> Result<Session, String> {
        let was_wait_cancelled = Arc::new(AtomicBool::new(false));
        let flag = was_wait_cancelled.clone();
        let hear = move |message| {
            if matches!(message, AsyncMessage::Notice(it) if it.routine() == Some("SyncRepWaitForLSN")) {
                flag.store(true, Ordering::SeqCst);
            }
        };
        let canceller = self.cancels.then(|| self.dialer.clone());
        Ok(Session { link: self.dialer.dial(hear).await?, canceller, was_wait_cancelled })
    }

    async fn recycle(&self, session: &mut Session, _: &Metrics) -> RecycleResult<String> {
        if session.link.client.is_closed() { Err(RecycleError::message("closed")) } else { Ok(()) }
    }
}

impl Connection {
    fn session(&self) -> &Session {
        self.session.as_ref().expect("it is taken only on drop")
    }

    /// One round trip.
    pub(super) async fn query(&self, sql: &str, params: &[&dyn Param]) -> Result<Vec<Row>, Fault> {
        let params: Vec<_> = params.iter().map(|&param| (param as &(dyn ToSql + Sync), param.sql_type())).collect();
        self.guard(QUERY_DEADLINE, self.session().link.client.query_typed(sql, &params)).await
    }

    pub(super) async fn batch(&self, sql: &str) -> Result<(), Fault> {
        self.guard(QUERY_DEADLINE, self.session().link.client.batch_execute(sql)).await
    }

    /// Runs with no deadline, for a migration.
    pub(super) async fn long_batch(&self, sql: &str) -> Result<(), Fault> {
        self.guard(Duration::MAX, self.session().link.client.batch_execute(sql)).await
    }

    /// Runs `statements`, which start with a `BEGIN`.
    pub(super) async fn begin(&mut self, statements: &str) -> Result<(), Fault> {
        self.is_in_transaction = true;
        self.batch(statements).await
    }

    pub(super) async fn commit(&mut self) -> Result<(), Fault> {
        self.batch("COMMIT").await.inspect(|()| self.is_in_transaction = false)
    }

    async fn guard<T>(
        &self,
        deadline: Duration,
        work: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, Fault> {
        let was_spoilt = self.is_spoilt.swap(true, Ordering::Relaxed);
        self.is_waiting.store(true, Ordering::Relaxed);
        let outcome = tokio::time::timeout(deadline, work).await.map_err(|_| Fault::Late)?;
        self.is_waiting.store(false, Ordering::Relaxed);
        let value = outcome?;
        if self.session().was_wait_cancelled.load(Ordering::SeqCst) {
            return Err(Fault::Unconfirmed);
        }
        self.is_spoilt.store(was_spoilt, Ordering::Relaxed);
        Ok(value)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let is_done_for = *self.is_spoilt.get_mut() || self.is_in_transaction;
        let Some(Session { link, canceller, .. }) = self.session.take().filter(|_| is_done_for).map(Object::take)
        else {
            return;
        };
        if let (Some(dialer), Ok(runtime), true) = (canceller, Handle::try_current(), *self.is_waiting.get_mut()) {
            runtime.spawn(async move { dialer.cancel(&link).await });
        }
    }
}

/// A value that states its type, since asking the database would take a round trip.
pub(super) trait Param: ToSql + Sync {
    fn sql_type(&self) -> Type;
}

macro_rules! params {
    ($($rust:ty => $sql:ident,)*) => {$(
        impl Param for $rust {
            fn sql_type(&self) -> Type {
                Type::$sql
            }
        }
    )*};
}

params! {
    bool => BOOL,
    i32 => INT4,
    i64 => INT8,
    &str => TEXT,
    &[u8] => BYTEA,
    Option<Vec<u8>> => BYTEA,
    Uuid => UUID,
    IpAddr => INET,
    Value => JSONB,
    Vec<i64> => INT8_ARRAY,
    Vec<&str> => TEXT_ARRAY,
    Vec<&[u8]> => BYTEA_ARRAY,
    Vec<Vec<u8>> => BYTEA_ARRAY,
}
