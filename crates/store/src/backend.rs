//! What a kind of storage has to provide.

use std::sync::Arc;

use valetkey_ledger::{Archive, Entry, Head, Names, Sealed, State};
use valetkey_protocol::Result;

/// Takes entries that are durable, in journal order.
pub(crate) type Feed<'a> = &'a dyn Fn(&Arc<Entry>);

/// The side of a backend that the writer thread owns. Every call may block.
pub(crate) trait Appender: Send {
    /// Takes the sole right to append, and says where the journal ends. What others appended goes to `feed`.
    fn begin(&mut self, names: &Names, feed: Feed<'_>) -> Result<Head>;

    fn state(&self) -> &dyn State;

    /// Gives the right up. Once this succeeds, `entries` are durable and readers see them.
    fn commit(&mut self, entries: &[Sealed]) -> Result<()>;

    /// Work that nobody is waiting for. It is called after each commit's answers, and when idle.
    fn tidy(&mut self, feed: Feed<'_>);

    fn close(&mut self) {}
}

/// The side of a backend that any thread may use.
pub(crate) trait Source: Send + Sync {
    /// Runs `query` without blocking. Says whether all that it asked for was at hand; if not, its result is void.
    fn read_from_memory(&self, _query: &mut dyn FnMut(&dyn Archive)) -> bool {
        false
    }

    /// Runs `query`, blocking as needed.
    fn read(&self, query: &mut dyn FnMut(&dyn Archive)) -> Result<()>;

    /// Whether changes can be made at the moment. It may block.
    fn health(&self) -> Result<()>;
}
