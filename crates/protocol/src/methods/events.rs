use serde::{Deserialize, Serialize};

use super::{Allocation, AppSessionInfo, ApprovalUpdate, KeyInfo, Share, Transactions, WithdrawalUpdate};

params! {
    pub struct SubscribeEvents {}
}

impl SubscribeEvents {
    pub const NOTIFICATION: &str = "event";
    pub const UNSUBSCRIBE: &str = "unsubscribe_events";
}

/// Something that has happened to a wallet, and is on disk.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    Balance(BalanceUpdate),
    Transfer(Transactions),
    AppSession(AppSessionUpdate),
    /// A key was granted, spent from, paused, resumed or ended.
    SessionKey(KeyUpdate),
    Withdrawal(Box<WithdrawalUpdate>),
    Approval(Box<ApprovalUpdate>),
    /// An event from a broker newer than this crate.
    #[serde(other)]
    Other,
}

results! {
    pub struct BalanceUpdate {
        pub balance_updates: Vec<Allocation>,
    }

    pub struct AppSessionUpdate {
        pub app_session: AppSessionInfo,
        pub participant_allocations: Vec<Share>,
    }

    pub struct KeyUpdate {
        pub session_key: KeyInfo,
    }
}
