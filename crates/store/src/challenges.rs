//! Challenges that wait for an answer.
//!
//! Anyone can ask for one, so they live outside the journal, within a fixed budget. That each works only once is
//! the ledger's business; `used` here only gives a late answer the right reason.

use std::{
    collections::{BTreeSet, HashMap},
    net::IpAddr,
    time::Duration,
};

use parking_lot::Mutex;
use uuid::Uuid;
use valetkey_protocol::{Result, Timestamp};

/// How long an ended challenge is remembered after its expiry.
pub(crate) const AFTERLIFE: Duration = Duration::from_secs(120);
/// What a challenge is taken to cost beyond its payload.
pub(crate) const OVERHEAD_BYTES: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Challenge {
    /// Whose budget it counts against.
    pub source: IpAddr,
    pub expires_at: Timestamp,
    /// What it was issued for. `None` once it has been used.
    pub payload: Option<Vec<u8>>,
}

impl Challenge {
    pub fn is_pending(&self, now: Timestamp) -> bool {
        self.payload.is_some() && now < self.expires_at
    }

    fn bytes(&self) -> usize {
        OVERHEAD_BYTES + self.payload.as_ref().map_or(0, Vec::len)
    }
}

/// When the budget is spent, the source that holds the most loses its oldest, so no source locks another out.
#[derive(Debug)]
pub struct Challenges {
    memory: Mutex<Table>,
}

impl Challenges {
    pub(crate) fn in_memory(budget: usize) -> Self {
        Self { memory: Mutex::new(Table { budget, ..Table::default() }) }
    }

    pub async fn issue(&self, id: Uuid, challenge: Challenge) -> Result<()> {
        self.memory.lock().insert(id, challenge);
        Ok(())
    }

    pub async fn get(&self, id: Uuid) -> Result<Option<Challenge>> {
        Ok(self.memory.lock().challenges.get(&id).cloned())
    }

    pub async fn mark_used(&self, id: Uuid) -> Result<()> {
        self.memory.lock().mark_used(id);
        Ok(())
    }

    pub async fn pending(&self, now: Timestamp) -> Result<u64> {
        Ok(self.memory.lock().challenges.values().filter(|challenge| challenge.is_pending(now)).count() as u64)
    }

    /// Forgets those that ended long enough ago.
    pub async fn sweep(&self, now: Timestamp) -> Result<()> {
        self.memory.lock().sweep(now.minus(AFTERLIFE));
        Ok(())
    }
}

#[derive(Debug, Default)]
struct Table {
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
    fn insert(&mut self, id: Uuid, challenge: Challenge) {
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

    fn mark_used(&mut self, id: Uuid) {
        if let Some(challenge) = self.remove(id) {
            self.insert(id, Challenge { payload: None, ..challenge });
        }
    }

    fn sweep(&mut self, before: Timestamp) {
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
