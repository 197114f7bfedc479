//! The challenges of a broker that shares them with no other, in memory.

use std::{
    collections::{BTreeSet, HashMap},
    net::IpAddr,
};

use uuid::Uuid;
use valetkey_protocol::Timestamp;

use super::challenge::Challenge;

#[derive(Debug, Default)]
pub(super) struct Table {
    budget: usize,
    bytes: usize,
    challenges: HashMap<Uuid, Challenge>,
    sources: HashMap<IpAddr, Share>,
    by_bytes: BTreeSet<(usize, IpAddr)>,
}

#[derive(Debug, Default)]
struct Share {
    bytes: usize,
    by_expiry: BTreeSet<(Timestamp, Uuid)>,
}

impl Table {
    pub(super) fn new(budget: usize) -> Self {
        Self { budget, ..Self::default() }
    }

    pub(super) fn get(&self, id: Uuid) -> Option<Challenge> {
        self.challenges.get(&id).cloned()
    }

    pub(super) fn pending(&self, now: Timestamp) -> u64 {
        self.challenges.values().filter(|challenge| challenge.is_pending(now)).count() as u64
    }

    pub(super) fn insert(&mut self, id: Uuid, challenge: Challenge) {
        self.reweigh(challenge.source, |share| {
            share.bytes += challenge.bytes();
            share.by_expiry.insert((challenge.expires_at, id));
        });
        self.challenges.insert(id, challenge);
        while self.bytes > self.budget {
            let heaviest = self.by_bytes.last().and_then(|(_, source)| self.sources.get(source));
            let Some(&(_, oldest)) = heaviest.and_then(|share| share.by_expiry.first()) else { break };
            self.remove(oldest);
        }
    }

    fn remove(&mut self, id: Uuid) -> Option<Challenge> {
        let challenge = self.challenges.remove(&id)?;
        self.reweigh(challenge.source, |share| {
            share.bytes -= challenge.bytes();
            share.by_expiry.remove(&(challenge.expires_at, id));
        });
        Some(challenge)
    }

    pub(super) fn mark_used(&mut self, id: Uuid) {
        if let Some(challenge) = self.remove(id) {
            self.insert(id, Challenge { payload: None, ..challenge });
        }
    }

    pub(super) fn sweep(&mut self, before: Timestamp) {
        let old = self.sources.values().flat_map(|share| share.by_expiry.range(..(before, Uuid::nil())));
        for (_, id) in old.copied().collect::<Vec<_>>() {
            self.remove(id);
        }
    }

    /// Changes one source's share, and keeps the totals in step.
    fn reweigh(&mut self, source: IpAddr, change: impl FnOnce(&mut Share)) {
        let mut share = self.sources.remove(&source).unwrap_or_default();
        self.by_bytes.remove(&(share.bytes, source));
        self.bytes -= share.bytes;
        change(&mut share);
        if share.bytes > 0 {
            self.bytes += share.bytes;
            self.by_bytes.insert((share.bytes, source));
            self.sources.insert(source, share);
        }
    }
}
