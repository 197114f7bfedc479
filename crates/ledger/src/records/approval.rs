use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Address, Timestamp,
    methods::{Allocation, ApprovalInfo, ApprovalStatus},
};

use crate::{Item, List};

/// A payment that a key has asked its wallet for. It reserves nothing, and resolves once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Approval {
    /// The number of the entry that made it.
    pub id: u64,
    pub wallet: Address,
    /// The grant that asked, and its [root](super::Grant::root).
    pub grant_id: u64,
    pub root: u64,
    pub session_key: Address,
    pub application: String,
    pub destination: Address,
    pub allocations: Vec<Allocation>,
    pub reference: String,
    pub note: Option<String>,
    pub status: ApprovalStatus,
    /// Never later than the end of the key that asked, even if that is renewed to end sooner.
    pub expires_at: Timestamp,
    pub created_at: Timestamp,
}

/// Finds the approval of a reference. It does not take the reference from payments.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ApprovalName {
    pub wallet: Address,
    pub reference: String,
    pub approval: u64,
}

/// The unresolved approvals of a key that the wallet has granted, and of all below it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OpenApprovals {
    pub root: u64,
    pub ids: Vec<u64>,
    /// Each of those, with the grant that asked. Formats before 5 left it out.
    #[serde(default)]
    pub askers: Vec<(u64, u64)>,
}

impl Approval {
    /// It goes by the time, whether or not the expiry has been recorded.
    pub fn status_at(&self, now: Timestamp) -> ApprovalStatus {
        if self.is_due(now) { ApprovalStatus::Expired } else { self.status }
    }

    pub(crate) fn is_due(&self, now: Timestamp) -> bool {
        self.status == ApprovalStatus::Pending && self.expires_at <= now
    }

    pub fn info(&self, now: Timestamp) -> ApprovalInfo {
        let Self {
            id,
            session_key,
            application,
            destination,
            allocations,
            reference,
            note,
            expires_at,
            created_at,
            ..
        } = self.clone();
        let status = self.status_at(now);
        let mut info = ApprovalInfo::new(
            id,
            session_key,
            application,
            destination,
            allocations,
            reference,
            status,
            expires_at,
            created_at,
        );
        info.note = note;
        info
    }

    pub(super) fn memberships(&self) -> Vec<(List, Item)> {
        let expiring = (self.status == ApprovalStatus::Pending)
            .then(|| (List::ExpiringApprovals, Item::due(self.expires_at, self.id)));
        [(List::Approvals(self.wallet, self.status), Item::new(self.id))].into_iter().chain(expiring).collect()
    }
}
