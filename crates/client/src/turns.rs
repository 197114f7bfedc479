//! Tries at one payment go one at a time, so that a refusal is never judged while another try is on its way.

use std::{
    collections::HashSet,
    hash::Hash,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use tokio::sync::Notify;

use crate::{Error, Result};

/// Otherwise a silent broker would cost each try in the line its own deadline, and their proofs would go stale.
const LONGEST_WAIT: Duration = Duration::from_secs(20);

#[derive(Debug)]
pub(crate) struct Turns<Name> {
    taken: Mutex<HashSet<Name>>,
    freed: Notify,
}

/// It ends when it is dropped.
pub(crate) struct Turn<'a, Name: Eq + Hash> {
    turns: &'a Turns<Name>,
    name: Name,
}

impl<Name> Default for Turns<Name> {
    fn default() -> Self {
        Self { taken: Mutex::default(), freed: Notify::new() }
    }
}

impl<Name: Clone + Eq + Hash> Turns<Name> {
    pub(crate) async fn take(&self, name: Name) -> Result<Turn<'_, Name>> {
        let turn = tokio::time::timeout(LONGEST_WAIT, self.wait_for(name)).await;
        turn.map_err(|_| Error::Unreachable("another try at this payment has had no answer".into()))
    }

    async fn wait_for(&self, name: Name) -> Turn<'_, Name> {
        loop {
            // Made first, so that a turn which ends in between is not missed.
            let freed = self.freed.notified();
            if self.taken.lock().unwrap_or_else(PoisonError::into_inner).insert(name.clone()) {
                return Turn { turns: self, name };
            }
            freed.await;
        }
    }
}

impl<Name: Eq + Hash> Drop for Turn<'_, Name> {
    fn drop(&mut self) {
        self.turns.taken.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.name);
        self.turns.freed.notify_waiters();
    }
}
