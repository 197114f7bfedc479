//! The one pass over the entries of format 1, at the first start after it.

use valetkey_ledger::{Head, ListHistory};
use valetkey_protocol::Result;

use crate::{
    Store,
    backend::{ENTRIES_AT_ONCE, Snapshot, Source},
};

impl Store {
    /// Nothing may be served before this is done: the lists would take new movements before old ones, and a node could
    /// speak for a wallet that has signed before.
    pub(crate) async fn list_history(&self, head: Head) -> Result<()> {
        let mut is_announced = false;
        while head != Head::EMPTY
            && let Some(step) = self.read(|archive, _| ListHistory::begin(archive)).await?
        {
            if !std::mem::replace(&mut is_announced, true) {
                tracing::info!("reading the journal once, to index its payments and signers");
            }
            let step = self.blocking(|source| source.with_snapshot(|snapshot| fill(source, snapshot, step))?).await?;
            self.execute(step).await?;
        }
        Ok(())
    }
}

fn fill(source: &dyn Source, snapshot: &dyn Snapshot, mut step: ListHistory) -> Result<ListHistory> {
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
        } else if let Ok(Some(entry)) = snapshot.stored_entry(number) {
            step.read(Some(&entry));
        } else {
            // An entry that is damaged must not keep the broker from starting, but a store that is away must.
            source.health().and(snapshot.head())?;
            tracing::error!(id = number, "a journal entry is damaged, so its payments and signers are not indexed");
            step.skip();
        }
    }
    Ok(step)
}
