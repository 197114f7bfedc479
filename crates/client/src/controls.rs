//! The owner's controls: pausing, approvals, sub-keys and the wallet's limits.

use valetkey_protocol::{
    Address, Sign,
    methods::{
        AllowanceInfo, ApprovalInfo, ApprovePayment, Approved, DelegateSessionKey, DenyPayment, GetApprovals,
        GetKeyDetails, KeyDetails, PauseSessionKeys, RenewSubKey, RequestApproval, ResumeSessionKeys,
        RevokeSessionKeys, SetWalletLimits,
    },
};

use crate::{Agent, Result};

impl Agent {
    /// Pauses keys, and gives those that it changed. The wallet must sign, or a key with `may:pause`. It is not retried,
    /// since a late attempt could undo what the owner has done meanwhile.
    pub async fn pause(&self, keys: &PauseSessionKeys) -> Result<Vec<Address>> {
        Ok(self.call(keys).await?.session_keys)
    }

    /// Lifts the pause of keys, and gives those that it changed. The wallet itself must sign, and it is not retried.
    pub async fn resume(&self, keys: &ResumeSessionKeys) -> Result<Vec<Address>> {
        Ok(self.call(keys).await?.session_keys)
    }

    /// Ends keys and all below them, and gives them all. The wallet itself must sign, and it is not retried.
    pub async fn revoke_many(&self, keys: &RevokeSessionKeys) -> Result<Vec<Address>> {
        Ok(self.call(keys).await?.session_keys)
    }

    /// Asks the wallet, once however often it is sent. It gives the approval as it is now, so it can also be polled.
    pub async fn request_approval(&self, request: &RequestApproval) -> Result<ApprovalInfo> {
        Ok(self.repeat(request).await.map_err(|error| error.under(&request.reference))?.approval)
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

    /// Gives a sub-key other limits or another end. The wallet must sign, or a key above it that may delegate.
    pub async fn renew_sub_key(&self, renewal: &RenewSubKey) -> Result<KeyDetails> {
        Ok(self.call(renewal).await?.session_key)
    }

    /// Caps what all of the wallet's keys spend together. The wallet itself must sign, and it is not retried.
    pub async fn set_wallet_limits(&self, limits: &SetWalletLimits) -> Result<Vec<AllowanceInfo>> {
        Ok(self.call(limits).await?.wallet_limits)
    }

    /// The limits over all of the wallet's keys. An asset that they do not list has no cap.
    pub async fn wallet_limits(&self) -> Result<Vec<AllowanceInfo>> {
        let mut query = GetKeyDetails::default();
        query.limit = Some(1);
        Ok(self.call(&query).await?.wallet_limits.unwrap_or_default())
    }
}
