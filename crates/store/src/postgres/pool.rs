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

use deadpool::managed::{self, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult};
use serde_json::Value;
use tokio_postgres::{
    AsyncMessage, Row,
    types::{ToSql, Type},
};
use uuid::Uuid;

use super::{
    connect::{Dialer, Link},
    fault::Fault,
};

/// Longer than the database lets a statement wait for locks.
pub(super) const QUERY_DEADLINE: Duration = Duration::from_secs(6);

/// Makes the transaction's commit wait for the disk and for any synchronous standby, unless more is asked already.
pub(super) const DURABLY: &str = "CASE WHEN current_setting('synchronous_commit') IN ('off', 'local')
    THEN set_config('synchronous_commit', 'on', true) END";

pub(super) struct Pool(managed::Pool<Sessions>);

/// One that has failed, was abandoned midway or is in a transaction is closed rather than reused.
pub(super) struct Connection {
    session: Option<Object<Sessions>>,
    is_spoilt: AtomicBool,
    is_in_transaction: bool,
}

struct Sessions(Arc<Dialer>);

struct Session {
    link: Link,
    /// The database stopped waiting for its standby. It then calls the commit a success, and only warns.
    was_wait_cancelled: Arc<AtomicBool>,
}

impl Pool {
    pub(super) fn new(dialer: Arc<Dialer>, size: usize) -> Self {
        let pool = managed::Pool::builder(Sessions(dialer)).max_size(size).queue_mode(QueueMode::Lifo).build();
        Self(pool.expect("only a pool with timeouts can fail to be built"))
    }

    pub(super) async fn connect(&self) -> Result<Connection, Fault> {
        let deadline = self.0.manager().0.longest_wait().max(QUERY_DEADLINE);
        let session = match tokio::time::timeout(deadline, self.0.get()).await.map_err(|_| Fault::Late)? {
            Ok(session) => Some(session),
            Err(PoolError::Backend(cause)) => return Err(Fault::Unreachable(cause)),
            Err(other) => return Err(Fault::Unreachable(other.to_string())),
        };
        Ok(Connection { session, is_spoilt: AtomicBool::new(false), is_in_transaction: false })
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
        Ok(Session { link: self.0.dial(hear).await?, was_wait_cancelled })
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

    /// The same with no deadline, for a migration.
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
        let value = tokio::time::timeout(deadline, work).await.map_err(|_| Fault::Late)??;
        if self.session().was_wait_cancelled.load(Ordering::SeqCst) {
            return Err(Fault::Unconfirmed);
        }
        self.is_spoilt.store(was_spoilt, Ordering::Relaxed);
        Ok(value)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if *self.is_spoilt.get_mut() || self.is_in_transaction {
            drop(self.session.take().map(Object::take));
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
