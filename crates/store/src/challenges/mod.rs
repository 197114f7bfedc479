//! Challenges that wait for an answer.
//!
//! Anyone can ask for one, so they live outside the journal, within a fixed budget. That each works only once is
//! the ledger's business; `used` here only gives a late answer the right reason.

mod challenge;
mod table;

use std::{fmt::Debug, time::Duration};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use uuid::Uuid;
use valetkey_protocol::{Result, Timestamp};

pub use self::challenge::Challenge;
pub(crate) use self::challenge::OVERHEAD_BYTES;
use self::table::Table;

/// How long an ended challenge is remembered after its expiry.
const AFTERLIFE: Duration = Duration::from_secs(120);

/// Where brokers keep the challenges that any of them can answer.
pub(crate) trait SharedChallenges: Debug + Send + Sync {
    fn issue(&self, id: Uuid, challenge: Challenge) -> BoxFuture<'_, Result<()>>;
    fn get(&self, id: Uuid) -> BoxFuture<'_, Result<Option<Challenge>>>;
    fn mark_used(&self, id: Uuid) -> BoxFuture<'_, Result<()>>;
    fn pending(&self, now: Timestamp) -> BoxFuture<'_, Result<u64>>;
    /// Forgets those that expired `before`, and enforces the budget.
    fn sweep(&self, before: Timestamp) -> BoxFuture<'_, Result<()>>;
}

/// When the budget is spent, the source that holds the most loses its oldest, so no source locks another out.
#[derive(Debug)]
pub struct Challenges(Home);

#[derive(Debug)]
enum Home {
    Memory(Mutex<Table>),
    Database(Box<dyn SharedChallenges>),
}

impl Challenges {
    pub(crate) fn in_memory(budget: usize) -> Self {
        Self(Home::Memory(Mutex::new(Table::new(budget))))
    }

    pub(crate) fn shared(challenges: impl SharedChallenges + 'static) -> Self {
        Self(Home::Database(Box::new(challenges)))
    }

    pub async fn issue(&self, id: Uuid, challenge: Challenge) -> Result<()> {
        match &self.0 {
            Home::Memory(table) => table.lock().insert(id, challenge),
            Home::Database(shared) => shared.issue(id, challenge).await?,
        }
        Ok(())
    }

    pub async fn get(&self, id: Uuid) -> Result<Option<Challenge>> {
        match &self.0 {
            Home::Memory(table) => Ok(table.lock().get(id)),
            Home::Database(shared) => shared.get(id).await,
        }
    }

    pub async fn mark_used(&self, id: Uuid) -> Result<()> {
        match &self.0 {
            Home::Memory(table) => table.lock().mark_used(id),
            Home::Database(shared) => shared.mark_used(id).await?,
        }
        Ok(())
    }

    pub async fn pending(&self, now: Timestamp) -> Result<u64> {
        match &self.0 {
            Home::Memory(table) => Ok(table.lock().pending(now)),
            Home::Database(shared) => shared.pending(now).await,
        }
    }

    /// Forgets those that ended long enough ago.
    pub async fn sweep(&self, now: Timestamp) -> Result<()> {
        match &self.0 {
            Home::Memory(table) => table.lock().sweep(now.minus(AFTERLIFE)),
            Home::Database(shared) => shared.sweep(now.minus(AFTERLIFE)).await?,
        }
        Ok(())
    }
}
