use schemars::JsonSchema;

use super::Page;
use crate::{Address, Amount, Limits, Operation, Period, Power, Symbol, Timestamp, wire::lookalikes};

params! {
    #[derive(Default)]
    pub struct GetSessionKeys {
        pub limit: Option<u64>,
        pub offset: Option<u64>,
        pub include_ended: Option<bool>,
    }
}

params! {
    /// The same call as [`GetSessionKeys`], for all that its answer holds.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct GetKeyDetails {
        pub limit: Option<u64>,
        pub offset: Option<u64>,
        pub include_ended: Option<bool>,
    }
}

impl GetKeyDetails {
    pub fn page(&self) -> Page {
        Page::new(self.offset, self.limit, Limits::PAGE_ITEMS, None)
    }
}

impl From<&GetSessionKeys> for GetKeyDetails {
    fn from(&GetSessionKeys { limit, offset, include_ended }: &GetSessionKeys) -> Self {
        Self { limit, offset, include_ended }
    }
}

impl GetSessionKeys {
    pub fn page(&self) -> Page {
        GetKeyDetails::from(self).page()
    }
}

params! {
    pub struct RevokeSessionKey {
        pub session_key: Address,
    }
}

params! {
    /// Signed by the new key, and by the wallet or the old key.
    pub struct RotateSessionKey {
        pub session_key: Address,
        pub new_session_key: Address,
        /// The key sequence number as it stands.
        pub ksn: u64,
    }
    check |it: &RotateSessionKey, object| {
        lookalikes::NEW_TERMS.refuse_in(object)?;
        object.context().refuse_broker("new_session_key", it.new_session_key)
    };
}

keywords! {
    #[non_exhaustive]
    pub enum KeyStatus {
        Active = "active",
        /// Live, but with nothing left to spend.
        Exhausted = "exhausted",
        Expired = "expired",
        Revoked = "revoked",
        /// The wallet granted another key to the same application.
        Replaced = "replaced",
    }
}

results! {
    pub struct SessionKeys {
        pub session_keys: Vec<KeyInfo>,
    }

    /// A session key, as its wallet sees it.
    pub struct KeyInfo {
        pub id: u64,
        pub session_key: Address,
        pub application: String,
        pub scope: String,
        pub permissions: Vec<Operation>,
        /// Whether it can spend the whole wallet.
        pub unrestricted: bool,
        pub status: KeyStatus,
        /// How often the grant has moved to a new key.
        pub ksn: u64,
        pub expires_at: Timestamp,
        pub created_at: Timestamp,
        pub allowances: Vec<AllowanceInfo>,
    }

    pub struct AllowanceInfo {
        pub asset: Symbol,
        pub allowance: Amount,
        /// Absent for a cap over the key's life.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub period: Option<Period>,
        pub used: Amount,
        pub remaining: Amount,
    }

    pub struct RotatedKey {
        pub session_key: Address,
        pub ksn: u64,
    }

    pub struct RevokedKey {
        pub session_key: Address,
    }
}

extensible! {
    /// A session key, with its powers and its place among the wallet's keys.
    #[derive(JsonSchema)]
    pub struct KeyDetails {
        #[serde(flatten)]
        pub key: KeyInfo,
        #[serde(default)]
        pub may: Vec<Power>,
        /// The key's own flag. A sub-key is also held up while an ancestor is paused.
        #[serde(default)]
        pub paused: bool,
    }
    optional {
        /// For a sub-key: its parent's present address.
        pub parent: Option<Address>,
        /// What its parent called it. Untrusted text.
        pub name: Option<String>,
    }

    #[derive(JsonSchema)]
    pub struct KeyList {
        pub session_keys: Vec<KeyDetails>,
    }
}
