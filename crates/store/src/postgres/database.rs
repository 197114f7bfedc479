//! What a broker's writer and readers share, and what a client is told when the database fails.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use parking_lot::RwLock;
use tokio::runtime::Handle;
use tokio_postgres::Row;
use valetkey_ledger::Head;
use valetkey_protocol::{Reason, Refusal};

use super::{
    fault::Fault,
    pages::Layout,
    pool::{Connection, Param, Pool},
    tables::Tables,
    unlisted::Unlisted,
};

const RETRY_AFTER_MS: u64 = 1000;

pub(super) struct Database {
    pool: Pool,
    pub(super) tables: Tables,
    pub(super) layout: Layout,
    /// As far as the writer has followed the journal.
    pub(super) unlisted: Arc<RwLock<Unlisted>>,
    pub(super) runtime: Handle,
    is_away: AtomicBool,
    is_stopped: AtomicBool,
    has_diverged: AtomicBool,
    /// These two are as the writer last saw them.
    pub(super) is_importing: AtomicBool,
    pub(super) is_upgraded: AtomicBool,
}

impl Database {
    pub(super) fn new(pool: Pool, tables: Tables, layout: Layout, head: Head, runtime: Handle) -> Self {
        Self {
            pool,
            tables,
            layout,
            unlisted: Arc::new(RwLock::new(Unlisted::after(head))),
            runtime,
            is_away: Default::default(),
            is_stopped: Default::default(),
            has_diverged: Default::default(),
            is_importing: Default::default(),
            is_upgraded: Default::default(),
        }
    }

    pub(super) async fn connect(&self) -> Result<Connection, Fault> {
        self.connect_through(&self.pool).await
    }

    pub(super) async fn connect_through(&self, pool: &Pool) -> Result<Connection, Fault> {
        if self.has_diverged.load(Ordering::Relaxed) { Err(Fault::Diverged) } else { pool.connect().await }
    }

    /// Fails while this broker would misread the tables.
    pub(super) fn check_usable(&self) -> Result<(), Fault> {
        if self.is_upgraded.load(Ordering::Relaxed) {
            return Err(Fault::Upgraded);
        }
        if self.is_importing.load(Ordering::Relaxed) { Err(Fault::Importing) } else { Ok(()) }
    }

    /// One statement, on any connection.
    pub(super) async fn query(&self, sql: &str, params: &[&dyn Param]) -> Result<Vec<Row>, Refusal> {
        self.report(async { self.connect().await?.query(sql, params).await }.await)
    }

    /// Blocks until `work` is done, and reports how it went.
    pub(super) fn wait<T>(&self, work: impl Future<Output = Result<T, Fault>>) -> Result<T, Refusal> {
        self.report(self.runtime.block_on(work))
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

    /// Reports a fault that only changes meet. Reads may go on meanwhile, and are no sign that it has passed.
    pub(super) fn report_stoppage(&self, fault: Fault) -> Refusal {
        let cause = match &fault {
            Fault::Unreadable(_) | Fault::Unconfirmed | Fault::Importing | Fault::Upgraded | Fault::Outrun => {
                fault.to_string()
            }
            _ if fault.is_lock_timeout() => {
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
