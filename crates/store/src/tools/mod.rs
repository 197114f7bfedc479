//! Work on a whole ledger. Every function here blocks, and must run on a thread within a Tokio runtime.

mod backup;
mod import;
mod totals;
mod verify;

use valetkey_ledger::{Head, Replay, Sealed};
use valetkey_protocol::{Address, Refusal};

pub use self::{
    backup::{backup, backup_live, read_backup, restore},
    import::migrate,
    totals::{AssetTotals, Totals},
    verify::{Verified, verify},
};
use crate::{
    Location, OpenError,
    backend::{Damage, Opened, Opening, Snapshot, Source},
};

const ENTRIES_AT_ONCE: usize = 500;

/// Hears how much is done, out of how much.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ToolError {
    #[error(transparent)]
    Open(#[from] OpenError),
    #[error(transparent)]
    Store(#[from] Refusal),
    #[error("{0} already holds a ledger; the target must be empty")]
    NotEmpty(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The data is not what it should be.
    #[error("{0}")]
    Mismatch(String),
}

/// A store with no broker on it, closed when dropped.
struct Offline(Opened);

impl Offline {
    fn open(location: &Location, broker: Option<Address>, damage: Damage) -> Result<Self, OpenError> {
        location.open(Opening { broker, challenge_bytes: 0, wake: Box::new(|| {}), damage }).map(Self)
    }

    /// A ledger that exists and is whole.
    fn existing(location: &Location, damage: Damage) -> Result<Self, OpenError> {
        let store = Self::open(location, None, damage)?;
        if store.0.is_importing { Err(OpenError::Unfinished) } else { Ok(store) }
    }
}

impl Drop for Offline {
    fn drop(&mut self) {
        self.0.appender.close();
    }
}

fn inspect<T>(source: &dyn Source, work: impl FnOnce(&dyn Snapshot) -> Result<T, ToolError>) -> Result<T, ToolError> {
    let (mut work, mut outcome) = (Some(work), None);
    source.snapshot(&mut |snapshot| outcome = work.take().map(|work| work(snapshot)))?;
    outcome.expect("a snapshot that succeeds has run its work")
}

/// Hands `visit` each entry of the ledger at `location`, in order.
pub fn read_journal(
    location: &Location,
    progress: Progress<'_>,
    mut visit: impl FnMut(&Sealed) -> Result<(), ToolError>,
) -> Result<(), ToolError> {
    inspect(&*Offline::existing(location, Damage::Mend)?.0.source, |snapshot| {
        walk(snapshot, snapshot.head()?, progress, |entries| entries.iter().try_for_each(&mut visit))
    })
}

/// Hands `visit` the journal up to `end`, in runs, checking every link of its hash chain.
fn walk(
    snapshot: &dyn Snapshot,
    end: Head,
    progress: Progress<'_>,
    mut visit: impl FnMut(&[Sealed]) -> Result<(), ToolError>,
) -> Result<(), ToolError> {
    let mut replay = Replay::default();
    walk_as_stored(snapshot, end, progress, |entries| {
        entries.iter_mut().try_for_each(|sealed| complete(&mut replay, sealed))?;
        visit(entries)
    })
}

fn complete(replay: &mut Replay, sealed: &mut Sealed) -> Result<(), ToolError> {
    replay
        .complete(sealed)
        .map_err(|refusal| ToolError::Mismatch(format!("journal entry {}: {refusal}", sealed.entry.number)))
}

/// The same without the entries' large records, and so in constant memory.
fn walk_as_stored(
    snapshot: &dyn Snapshot,
    end: Head,
    progress: Progress<'_>,
    mut visit: impl FnMut(&mut [Sealed]) -> Result<(), ToolError>,
) -> Result<(), ToolError> {
    let mut head = Head::EMPTY;
    while head.next < end.next {
        let mut entries = snapshot.journal(head.next, ENTRIES_AT_ONCE)?;
        entries.retain(|sealed| sealed.entry.number < end.next);
        if entries.is_empty() {
            return Err(ToolError::Mismatch(format!("journal entry {} is missing", head.next)));
        }
        for sealed in &entries {
            head = extend(&head, sealed)?;
        }
        visit(&mut entries)?;
        progress(head.next - 1, end.next - 1);
    }
    if head == end { Ok(()) } else { Err(ToolError::Mismatch("the ledger's head is not the journal's end".into())) }
}

fn extend(head: &Head, sealed: &Sealed) -> Result<Head, ToolError> {
    if sealed.follows(head) {
        return Ok(sealed.head());
    }
    let fault = if sealed.entry.number > head.next { "is missing" } else { "has been altered" };
    Err(ToolError::Mismatch(format!("journal entry {} {fault}", head.next)))
}
