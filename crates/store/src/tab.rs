//! What a lane's sender is charged by.

use std::sync::Arc;

use tokio::sync::Semaphore;
use valetkey_ledger::internal::{Blame, Work};
use valetkey_protocol::Result;

use crate::reads::SLOW_READS;

/// A sender's rates. Each request has been counted once before it gets here.
pub trait Tab: Send + Sync {
    /// Counts this many more requests for a call of `method`, or refuses it.
    fn reserve(&self, method: &str, requests: usize) -> Result<()>;

    /// Refuses a call that has waited, if those before it have cost more than the rates allow.
    fn check(&self, method: &str) -> Result<()>;

    /// What a call has cost, which has been counted as `requests` so far.
    fn charge(&self, method: &str, work: Work, requests: usize);

    /// A call was refused for the fault of a key.
    fn note_refusal(&self, blame: Blame);

    /// As [`Self::check`], for a read that has waited.
    fn check_read(&self) -> Result<()>;

    /// Refuses a read that has turned out to be large, unless there is ample room for it.
    fn check_large_read(&self) -> Result<()>;

    fn charge_read(&self, bytes: usize);

    fn readers(&self) -> &Readers;
}

/// One address's share of the threads that read, so that another's read waits behind few of its own.
#[derive(Debug)]
pub struct Readers {
    pub(crate) small: Arc<Semaphore>,
    pub(crate) large: Arc<Semaphore>,
}

impl Default for Readers {
    fn default() -> Self {
        Self { small: Semaphore::new(SLOW_READS).into(), large: Semaphore::new(1).into() }
    }
}
