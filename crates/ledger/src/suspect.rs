//! The keys that a refusal of a request could count against.

use valetkey_protocol::{Address, Digest, Reason, Refusal, Timestamp};

/// A key that has signed a fresh request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Suspect {
    pub(crate) grant_id: u64,
    pub(crate) wallet: Address,
    pub(crate) role: Role,
    pub(crate) digest: Digest,
    pub(crate) stamped: Timestamp,
    pub(crate) valid_until: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// It acts for the request's one wallet.
    Alone,
    /// It acts for one of several wallets.
    Participant,
    /// It has signed for one of several wallets, but is paused.
    PassedOver,
}

impl Suspect {
    pub(crate) fn is_meant_by(&self, refusal: &Refusal) -> bool {
        let is_named = refusal.details.participant == Some(self.wallet);
        match self.role {
            Role::Alone => true,
            Role::Participant => is_named && refusal.reason != Reason::SessionPaused,
            Role::PassedOver => is_named && refusal.reason == Reason::SessionPaused,
        }
    }
}
