//! The writer's own connection, driven on the writer's own thread. So neither a flood of queries nor the signing of the
//! last group's answers delays a commit, for which every broker may be waiting.

use std::{io, sync::Arc};

use tokio::runtime::{Builder, Runtime};

use super::{
    connect::Dialer,
    database::Database,
    fault::Fault,
    pool::{Connection, Pool},
};

pub(super) struct WriterConnection {
    pool: Pool,
    /// It is taken only on drop.
    runtime: Option<Runtime>,
}

impl WriterConnection {
    pub(super) fn new(dialer: Arc<Dialer>) -> io::Result<Self> {
        Ok(Self { pool: Pool::for_writer(dialer), runtime: Some(Builder::new_current_thread().enable_all().build()?) })
    }

    pub(super) fn run<T, E: From<Fault>>(
        &self,
        database: &Database,
        work: impl AsyncFnOnce(&Connection) -> Result<T, E>,
    ) -> Result<T, E> {
        self.runtime.as_ref().ok_or(Fault::Late)?.block_on(async {
            // Lets it find out if it was closed meanwhile. A commit that is sent into a closed one is in doubt.
            settle().await;
            let outcome = async { work(&database.connect_through(&self.pool).await?).await }.await;
            if outcome.is_err() {
                // Lets it close.
                settle().await;
            }
            outcome
        })
    }
}

/// Once for the sockets to be polled, and once for the tasks that this wakes.
async fn settle() {
    tokio::task::yield_now().await;
    tokio::task::yield_now().await;
}

impl Drop for WriterConnection {
    fn drop(&mut self) {
        // Unlike a plain drop, this may happen on an async thread.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
