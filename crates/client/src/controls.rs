//! The owner's controls: pausing, approvals and sub-keys.

use valetkey_protocol::{
    Address, Sign,
    methods::{
        ApprovalInfo, ApprovePayment, Approved, DelegateSessionKey, DenyPayment, GetApprovals, PauseSessionKeys,
        RequestApproval, ResumeSessionKeys, RevokeSessionKeys,
    },
};

use crate::{Agent, Result};

impl Agent {
    /// The wallet itself must sign. Gives the keys that it changed. It is not retried, since a late attempt could undo
    /// what the owner has done meanwhile.
    pub async fn pause(&self, keys: &PauseSessionKeys) -> Result<Vec<Address>> {
        Ok(self.call(keys).await?.session_keys)
    }

    /// As [`Self::pause`].
    pub async fn resume(&self, keys: &ResumeSessionKeys) -> Result<Vec<Address>> {
        Ok(self.call(keys).await?.session_keys)
    }

    /// As [`Self::pause`]. The keys below those end too, and are in the answer.
    pub async fn revoke_many(&self, keys: &RevokeSessionKeys) -> Result<Vec<Address>> {
        Ok(self.call(keys).await?.session_keys)
    }

    /// Asks the wallet, once however often it is sent. It gives the approval as it is now, so it can also be polled.
    pub async fn request_approval(&self, request: &RequestApproval) -> Result<ApprovalInfo> {
        Ok(self.repeat(request).await?.approval)
    }

    /// Pays what a key has asked for, exactly once. Show the owner `approval` first: its terms are what is signed.
    pub async fn approve(&self, approval: &ApprovalInfo) -> Result<Approved> {
        self.repeat(&ApprovePayment::from(approval)).await.map_err(|error| error.under(&approval.reference))
    }

    /// Turns a request down. The wallet, the key that asked or one above it may sign.
    pub async fn deny(&self, approval_id: u64) -> Result<ApprovalInfo> {
        Ok(self.repeat(&DenyPayment::new(approval_id)).await?.approval)
    }

    /// One page of what the wallet's keys have asked for.
    pub async fn approvals(&self, query: &GetApprovals) -> Result<Vec<ApprovalInfo>> {
        Ok(self.call(query).await?.approvals)
    }

    /// Makes `sub_key`, whose address `terms` names, a sub-key of this one, and gives the agent for it.
    pub async fn delegate(&self, terms: &DelegateSessionKey, sub_key: impl Sign + 'static) -> Result<Self> {
        self.call_with(terms, &[&sub_key]).await?;
        Ok(self.client().acting_for(self.wallet(), sub_key))
    }
}
