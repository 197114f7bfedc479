//! The one pass over the entries of format 1, before any later change.

use valetkey_ledger::ListHistory;
use valetkey_protocol::{Reason, Result};

use crate::{
    Store,
    backend::{ENTRIES_AT_ONCE, Snapshot},
};

impl Store {
    /// The writer takes no other change until this is done.
    pub(crate) async fn list_history(&self) -> Result<()> {
        let mut is_announced = false;
        while let Some(step) = self.read(|archive, _| ListHistory::begin(archive)).await? {
            if !std::mem::replace(&mut is_announced, true) {
                tracing::info!("reading the journal once, to index its payments and signers");
            }
            let step = self.with_snapshot(|snapshot| fill(snapshot, step)).await?;
            self.execute(step).await?;
        }
        Ok(())
    }
}

fn fill(snapshot: &dyn Snapshot, mut step: ListHistory) -> Result<ListHistory> {
    let (end, mut singly_until) = (snapshot.head()?.next, 0);
    while let Some(number) = step.unread() {
        if number >= end {
            step.read(None);
        } else if number >= singly_until {
            let run = snapshot.journal(number, ENTRIES_AT_ONCE).unwrap_or_default();
            if run.is_empty() {
                singly_until = number + ENTRIES_AT_ONCE as u64;
            }
            for sealed in run {
                if step.unread().is_some() {
                    step.read(Some(&sealed.entry));
                }
            }
        } else if snapshot.is_damaged(number)? {
            // It must not keep the broker from starting, as a passing fault does.
            tracing::error!(id = number, "a journal entry is damaged, so its payments and signers are not indexed");
            step.skip();
        } else {
            step.read(Some(&*snapshot.stored_entry(number)?.ok_or(Reason::Unavailable)?));
        }
    }
    Ok(step)
}
