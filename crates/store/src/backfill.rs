//! The passes over old entries, which give them what later formats need.

use valetkey_ledger::{Entry, ListHistory, State, internal::AccountPass};
use valetkey_protocol::{Reason, Result};

use crate::{
    Store,
    backend::{ENTRIES_AT_ONCE, Snapshot},
};

/// Something that reads the journal in order, a step at a time.
trait Pass {
    fn unread(&self) -> Option<u64>;

    fn read(&mut self, entry: Option<&Entry>, state: &dyn State) -> Result<()>;

    fn skip(&mut self);
}

impl Store {
    pub(crate) async fn lacks_indexes(&self) -> Result<bool> {
        self.read(|archive, _| Ok(ListHistory::begin(archive)?.is_some() || AccountPass::begin(archive)?.is_some()))
            .await
    }

    pub(crate) async fn index_old_entries(&self) -> Result<()> {
        self.list_history().await?;
        self.list_accounts().await
    }

    /// For format 1. The writer takes no other change until this is done.
    async fn list_history(&self) -> Result<()> {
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

    /// For formats before 5. Only `get_payments` has to wait for this.
    async fn list_accounts(&self) -> Result<()> {
        // A step that another broker has made counts for nothing, so the end of a pass need not be the end of the work.
        while let Some(mut pass) = self.read(|archive, _| AccountPass::begin(archive)).await? {
            tracing::info!("reading the journal once, to find whose account each payment is on");
            while !pass.is_done() {
                pass = self.with_snapshot(|snapshot| fill(snapshot, pass)).await?;
                self.execute(pass.take_step()).await?;
            }
        }
        Ok(())
    }
}

fn fill<P: Pass>(snapshot: &dyn Snapshot, mut pass: P) -> Result<P> {
    let end = snapshot.head()?.next;
    let mut singly_until = 0;
    while let Some(number) = pass.unread() {
        if number >= end {
            pass.read(None, snapshot)?;
        } else if number >= singly_until {
            let run = snapshot.journal(number, ENTRIES_AT_ONCE).unwrap_or_default();
            if run.is_empty() {
                singly_until = number + ENTRIES_AT_ONCE as u64;
            }
            for sealed in run {
                if pass.unread().is_some() {
                    pass.read(Some(&sealed.entry), snapshot)?;
                }
            }
        } else if snapshot.is_damaged(number)? {
            // It must not keep the broker from starting, as a passing fault does.
            tracing::error!(id = number, "a journal entry is damaged, so its payments and signers are not indexed");
            pass.skip();
        } else {
            pass.read(Some(&*snapshot.stored_entry(number)?.ok_or(Reason::Unavailable)?), snapshot)?;
        }
    }
    Ok(pass)
}

impl Pass for ListHistory {
    fn unread(&self) -> Option<u64> {
        self.unread()
    }

    fn read(&mut self, entry: Option<&Entry>, _: &dyn State) -> Result<()> {
        self.read(entry);
        Ok(())
    }

    fn skip(&mut self) {
        self.skip();
    }
}

impl Pass for AccountPass {
    fn unread(&self) -> Option<u64> {
        self.unread()
    }

    fn read(&mut self, entry: Option<&Entry>, state: &dyn State) -> Result<()> {
        self.read(entry, state)
    }

    fn skip(&mut self) {
        self.skip();
    }
}
