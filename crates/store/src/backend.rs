//! What a kind of storage has to provide.

use std::sync::Arc;

use valetkey_ledger::{Archive, Entry, Head, Item, List, Names, Sealed, State, records::Record};
use valetkey_protocol::{Address, Reason, Refusal, Result};

use crate::{Challenges, OpenError, memory::Recall, time::LedgerTime};

/// The version of all that is stored: folders, databases and backups. Opening a store to write raises it to this.
///
/// - 2 adds amendments, markers that last until `valid_until`, 64-byte signatures, resets of the time, powers, pauses,
///   approvals, sub-keys, the chain, withdrawals, the lists of `get_payments`, where each commit begins in a folder's
///   journal, and PostgreSQL's routines and line.
/// - 3 adds the hash of an entry's attempt.
/// - 4 adds orders, batches, blocks recorded in parts, shortfalls, and PostgreSQL's listings many to a row.
/// - 5 adds the wallet's limits, counts of refusals, closing balances, `may:pause`, sub-keys that follow their parents, and
///   the lists for `key_id` and for resets of the time.
/// - 6 adds refunds and `may:refund`.
pub(crate) const FORMAT: u32 = 6;

/// When much of the journal is read.
pub(crate) const ENTRIES_AT_ONCE: usize = 500;

/// Takes entries that are durable, in journal order.
pub(crate) type Feed<'a> = &'a dyn Fn(&Arc<Entry>);

/// Asks for a call of [`Appender::tidy`].
pub(crate) type Wake = Box<dyn Fn() + Send + Sync>;

pub(crate) fn closed() -> Refusal {
    Reason::Unavailable.because("the broker is stopping")
}

/// How a store is opened to be written.
pub(crate) struct Opening {
    /// Whose ledger it must be.
    pub(crate) broker: Address,
    /// Whether to make one if there is none.
    pub(crate) may_create: bool,
    pub(crate) challenge_bytes: usize,
    pub(crate) wake: Wake,
    /// Is told what a database's clock says.
    pub(crate) time: Option<Arc<LedgerTime>>,
    /// Whether it is worth a round trip to make it unlikely that a group is decided twice.
    pub(crate) decides_once: bool,
}

/// What to do about damage that the journal can make good.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Damage {
    Mend,
    /// Leaves it as it is, so that it can be named.
    Leave,
}

/// A backend, ready for use.
pub(crate) struct Opened {
    pub(crate) appender: Box<dyn Appender>,
    pub(crate) source: Arc<dyn Source>,
    pub(crate) challenges: Challenges,
    pub(crate) head: Head,
    pub(crate) is_new: bool,
    pub(crate) is_importing: bool,
}

/// A store that is open only to be read, and that this leaves exactly as it was.
pub(crate) struct Inspected {
    pub(crate) source: Arc<dyn Source>,
    pub(crate) broker: Address,
    pub(crate) format: u32,
    pub(crate) is_importing: bool,
    /// What is no damage, and yet worth knowing.
    pub(crate) remarks: Vec<String>,
}

/// The journal of a store, as far as mending it from a backup needs. It is shown the backup's entries in order.
pub(crate) trait Mendable {
    fn compare(&mut self, sealed: &Sealed) -> Result<Likeness>;

    /// Fails if the journal is another broker's, as far as the entries shown can tell.
    fn check_broker(&mut self) -> Result<(), OpenError> {
        Ok(())
    }

    /// Whether what follows the entries shown, the last of which led to `end`, is nothing that they contradict.
    /// The last one known to be the same had the number `since`, or 0.
    fn goes_on_from(&mut self, end: &Head, since: u64) -> Result<bool>;

    /// Stores an entry that was shown and differed.
    fn mend(&mut self, sealed: &Sealed) -> Result<()>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Likeness {
    Same,
    /// Either its bytes or its hash are the same, so it is that entry, damaged.
    Damaged,
    Unlike,
}

impl Likeness {
    pub(crate) fn of(same_bytes: bool, same_hash: bool, same_otherwise: bool) -> Self {
        match (same_bytes, same_hash) {
            (true, true) if same_otherwise => Self::Same,
            (false, false) => Self::Unlike,
            _ => Self::Damaged,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub(crate) enum Commit {
    /// Readers see the entries, and whatever else was decided holds.
    Durable,
    /// The state was not the ledger's, and nothing was written. Begin again, and decide again.
    Void,
}

/// The side of a backend that the writer thread owns. Every call may block.
pub(crate) trait Appender: Send {
    /// Says where the journal ends, as far as [`Self::state`] knows. What others appended goes to `feed`.
    fn begin(&mut self, names: &dyn Fn() -> Names, feed: Feed<'_>) -> Result<Head>;

    fn state(&self) -> &dyn State;

    /// Whether the state had every record and entry that was read of it. If not, the next [`Self::begin`] fetches them.
    fn knew_all(&self) -> bool {
        true
    }

    /// Stores what was decided on that state. Even a decision that made no entry counts only after this.
    fn commit(&mut self, entries: &[Sealed], feed: Feed<'_>) -> Result<Commit>;

    /// Work that nobody is waiting for. It is called after each commit's answers, and from time to time.
    fn tidy(&mut self, is_idle: bool, feed: Feed<'_>);

    /// While this is set, no broker starts on the store.
    fn set_importing(&mut self, is_importing: bool) -> Result<()>;

    fn close(&mut self);
}

/// The side of a backend that any thread may use.
pub(crate) trait Source: Send + Sync {
    /// Runs `query` without blocking.
    fn read_from_memory(&self, _query: &mut dyn FnMut(&dyn Archive)) -> Recall {
        Recall::Incomplete
    }

    /// Runs `query` without blocking, on a state that has every entry which the observer has heard of. It may lack
    /// other brokers' latest.
    fn read_as_announced(&self, query: &mut dyn FnMut(&dyn Archive)) -> Recall {
        self.read_from_memory(query)
    }

    /// Runs `query`, blocking as needed. Only its last run counts.
    fn read(&self, query: &mut dyn FnMut(&dyn Archive)) -> Result<()>;

    /// Whether changes can be made at the moment. It may block.
    fn health(&self) -> Result<()>;

    /// What the journal takes on disk. It may block.
    fn journal_bytes(&self) -> Result<u64>;

    /// Runs `work` on a state that stands still, blocking as needed.
    fn snapshot(&self, work: &mut dyn FnMut(&dyn Snapshot)) -> Result<()>;

    /// Drops swept markers, if the writer does not. It may block.
    fn sweep(&self) -> Result<()> {
        Ok(())
    }
}

impl dyn Source + '_ {
    pub(crate) fn with_snapshot<T>(&self, work: impl FnOnce(&dyn Snapshot) -> T) -> Result<T> {
        let mut work = Some(work);
        let mut outcome = None;
        self.snapshot(&mut |snapshot| outcome = work.take().map(|work| work(snapshot)))?;
        Ok(outcome.expect("a snapshot that succeeds has run its work"))
    }
}

/// All that a store holds, for the operator's tools.
pub(crate) trait Snapshot: Archive {
    fn head(&self) -> Result<Head>;

    /// Up to `limit` entries numbered `from` or higher, as they are stored.
    fn journal(&self, from: u64, limit: usize) -> Result<Vec<Sealed>>;

    /// Whether the entry that issued `id` is missing, or is no entry. It fails if the store cannot tell at the moment.
    fn is_damaged(&self, id: u64) -> Result<bool>;

    fn each_record(&self, visit: &mut dyn FnMut(Record)) -> Result<()>;

    fn each_listing(&self, visit: &mut dyn FnMut(List, Item)) -> Result<()>;

    /// Names a departure from `entries`, a run of the journal, in what the store keeps of them for others to query.
    fn check_copies(&self, _entries: &[Sealed]) -> Result<Option<String>> {
        Ok(None)
    }
}
