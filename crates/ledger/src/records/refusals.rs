use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Reason, Timestamp, methods::Refusals};

/// How many of a key's changes have been refused. It is no part of the grant, which may be large.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KeyRefusals {
    pub grant_id: u64,
    pub wallet: Address,
    pub count: u64,
    /// Of the last one.
    pub reason: Reason,
    pub at: Timestamp,
}

impl KeyRefusals {
    /// These and `other`, which are of the same key, together. Of two at one time, `other` counts as the last.
    pub fn and(self, other: Self) -> Self {
        let last = if self.at > other.at { self } else { other };
        Self { count: self.count.saturating_add(other.count), ..last }
    }

    pub fn info(&self) -> Refusals {
        Refusals::new(self.count, self.reason.to_string(), self.at)
    }
}
