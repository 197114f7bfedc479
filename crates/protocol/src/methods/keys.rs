use schemars::JsonSchema;

use super::Page;
use crate::{Address, Amount, Limits, Operation, Period, Power, Symbol, Timestamp, wire::lookalikes};

params! {
    /// The params of `get_session_keys`.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct GetKeyDetails {
        pub limit: Option<u64>,
        pub offset: Option<u64>,
        pub include_ended: Option<bool>,
    }
}

impl GetKeyDetails {
    /// The page that it asks for, within the bounds.
    pub fn page(&self) -> Page {
        Page::new(self.offset, self.limit, Limits::PAGE_ITEMS, None)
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
        /// Zero for a key that has ended.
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
        /// Those of its powers that the first clients know. See `powers`.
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
        /// All of its powers. Later releases may add words.
        pub powers: Option<Vec<String>>,
        /// For a sub-key that an ancestor ends sooner: its own end.
        pub own_expires_at: Option<Timestamp>,
        /// Absent if none has been counted.
        pub refusals: Option<Refusals>,
    }

    /// How many of a key's changes were refused for a fault of its own or its wallet's.
    #[derive(JsonSchema)]
    pub struct Refusals {
        pub count: u64,
        /// Of the last one.
        pub reason: String,
        pub at: Timestamp,
    }

    #[derive(JsonSchema)]
    pub struct KeyList {
        pub session_keys: Vec<KeyDetails>,
    }
    optional {
        /// What all of the wallet's keys may spend together. Empty if it has set no limits.
        pub wallet_limits: Option<Vec<AllowanceInfo>>,
    }
}

impl KeyDetails {
    /// A key that has `powers`, of which `may` gets those that it can have.
    pub fn with_powers(key: KeyInfo, powers: &[Power], paused: bool) -> Self {
        let may = powers.iter().copied().filter(|power| power.is_in_may()).collect();
        Self { powers: Some(powers.iter().map(Power::to_string).collect()), ..Self::new(key, may, paused) }
    }

    /// The names of all of its powers, also from a broker that gives only `may`.
    pub fn power_names(&self) -> Vec<&str> {
        match &self.powers {
            Some(powers) => powers.iter().map(String::as_str).collect(),
            None => self.may.iter().map(|power| power.as_str()).collect(),
        }
    }

    /// `application`, or `application/name` for a sub-key.
    pub fn full_name(&self) -> String {
        KeyLabel::name_of(&self.key.application, self.parent.map(|_| self.name.as_deref()))
    }
}

extensible! {
    /// The grant on whose account a payment was.
    #[derive(JsonSchema)]
    pub struct KeyLabel {
        pub id: u64,
        /// `application`, or `application/name` for a sub-key, as they are now. Untrusted text.
        pub name: String,
    }
}

impl KeyLabel {
    /// `as_sub_key` is `None` for a key that the wallet has granted, and otherwise has its name, if it was given one.
    pub fn name_of(application: &str, as_sub_key: Option<Option<&str>>) -> String {
        match as_sub_key {
            None => application.to_owned(),
            Some(name) => format!("{application}/{}", name.unwrap_or("sub-key")),
        }
    }
}
