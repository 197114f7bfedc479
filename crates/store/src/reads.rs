//! Running queries off the async threads, a few at a time.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};
use valetkey_protocol::{Reason, Result};

use crate::backend::Source;

/// These bound the threads, connections and memory that reads hold.
pub(crate) const SLOW_READS: usize = 8;
const LARGE_READS: usize = 2;
const LONGEST_WAIT_TO_READ: Duration = Duration::from_secs(8);

/// When it began, and its outcome.
type Check = (Instant, Result<()>);

pub(crate) struct Reads {
    pub(crate) source: Arc<dyn Source>,
    threads: Arc<Semaphore>,
    pub(crate) large: Arc<Semaphore>,
    /// The last check of the source. It is held during the next.
    health: Arc<Mutex<Option<Check>>>,
}

impl Reads {
    pub(crate) fn new(source: Arc<dyn Source>) -> Self {
        Self {
            source,
            threads: Arc::new(Semaphore::new(SLOW_READS)),
            large: Arc::new(Semaphore::new(LARGE_READS)),
            health: Arc::default(),
        }
    }

    /// Anyone may ask, at any rate. So all who wait share one check.
    pub(crate) async fn health(&self) -> Result<()> {
        let asked_at = Instant::now();
        let mut last = self.health.clone().lock_owned().await;
        if let Some((_, outcome)) = last.as_ref().filter(|(began, _)| *began > asked_at) {
            return outcome.clone();
        }
        // The check keeps the lock, since it runs on if its client hangs up.
        self.blocking(move |source| last.insert((Instant::now(), source.health())).1.clone()).await
    }

    pub(crate) async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Source) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let source = self.source.clone();
        let turn = turn_at(&self.threads).await?;
        let work = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work(&*source)
        });
        work.await.unwrap_or_else(|_| Err(Reason::Internal.into()))
    }
}

pub(crate) async fn turn_at(gate: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit> {
    let turn = tokio::time::timeout(LONGEST_WAIT_TO_READ, gate.clone().acquire_owned()).await;
    turn.ok().and_then(Result::ok).ok_or_else(|| Reason::Unavailable.because("the store is too busy; try again"))
}
