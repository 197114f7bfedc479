//! Work on a whole ledger. Every function here blocks, and must run on a thread within a Tokio runtime.

mod auditing;
mod backup;
mod import;
mod repair;
mod totals;
mod verify;

use valetkey_ledger::{Head, Replay, Sealed};
use valetkey_protocol::Refusal;

pub use self::{
    backup::{Restored, backup, backup_live, read_backup, restore, restore_with},
    import::migrate,
    repair::repair,
    totals::{AssetTotals, Totals},
    verify::{Verified, verify, verify_backup},
};
use crate::{
    Location, OpenError,
    backend::{Damage, ENTRIES_AT_ONCE, Inspected, Snapshot},
};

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

/// Opens a ledger that exists and is whole, and changes nothing in it.
fn open_to_read(location: &Location, damage: Damage) -> Result<Inspected, OpenError> {
    let store = location.inspect(damage)?;
    if store.is_importing { Err(OpenError::Unfinished) } else { Ok(store) }
}

/// Hands `visit` each entry of the ledger at `location`, in order.
pub fn read_journal(
    location: &Location,
    progress: Progress<'_>,
    mut visit: impl FnMut(&Sealed) -> Result<(), ToolError>,
) -> Result<(), ToolError> {
    open_to_read(location, Damage::Mend)?.source.with_snapshot(|snapshot| {
        walk(snapshot, snapshot.head()?, progress, |entries| entries.iter().try_for_each(&mut visit))
    })?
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

/// Hands over each entry without its large records, and so in constant memory.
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
