//! Challenges that wait for an answer.
//!
//! Anyone can ask for one, so they live outside the journal, within a fixed budget. That each works only once is
//! the ledger's business; `used` here only gives a late answer the right reason.

use std::{net::IpAddr, time::Duration};

use parking_lot::Mutex;
use uuid::Uuid;
use valetkey_protocol::{Result, Timestamp};

use crate::{postgres::SharedChallenges, sled::Table};

/// How long an ended challenge is remembered after its expiry.
const AFTERLIFE: Duration = Duration::from_secs(120);
/// What a challenge is taken to cost beyond its payload.
pub(crate) const OVERHEAD_BYTES: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Challenge {
    /// Whose budget it counts against.
    pub source: IpAddr,
    pub expires_at: Timestamp,
    /// What it was issued for. `None` once it has been used.
    pub payload: Option<Vec<u8>>,
}

impl Challenge {
    pub fn is_pending(&self, now: Timestamp) -> bool {
        self.payload.is_some() && now < self.expires_at
    }

    pub(crate) fn bytes(&self) -> usize {
        OVERHEAD_BYTES + self.payload.as_ref().map_or(0, Vec::len)
    }
}

/// When the budget is spent, the source that holds the most loses its oldest, so no source locks another out.
#[derive(Debug)]
pub struct Challenges(Home);

#[derive(Debug)]
enum Home {
    Memory(Mutex<Table>),
    Database(SharedChallenges),
}

impl Challenges {
    pub(crate) fn in_memory(budget: usize) -> Self {
        Self(Home::Memory(Mutex::new(Table::new(budget))))
    }

    pub(crate) fn shared(challenges: SharedChallenges) -> Self {
        Self(Home::Database(challenges))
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
