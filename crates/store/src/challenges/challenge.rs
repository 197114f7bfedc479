use std::net::IpAddr;

use valetkey_protocol::Timestamp;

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

    pub(super) fn bytes(&self) -> usize {
        OVERHEAD_BYTES + self.payload.as_ref().map_or(0, Vec::len)
    }
}
