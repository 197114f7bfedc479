//! Acting on many keys at once, and handing part of a key's budget to another.

use schemars::JsonSchema;

use super::KeyDetails;
use crate::{
    Address, Allowance, Limit, Limits, Policy, Refusal, Result, Timestamp,
    policy::check_grantable,
    wire::{Context, Object, lookalikes},
};

macro_rules! many_keys {
    ($($(#[$attribute:meta])* $name:ident;)*) => {$(
        params! {
            $(#[$attribute])*
            #[non_exhaustive]
            pub struct $name {
                /// Either this, or `all`.
                pub session_keys: Option<Vec<Address>>,
                /// `true`, for every live key.
                pub all: Option<bool>,
            }
            check |it: &$name, object| check_choice(object, it.session_keys.as_deref(), it.all);
        }

        impl $name {
            /// For every live key of the wallet.
            pub fn all() -> Self {
                Self { session_keys: None, all: Some(true) }
            }

            /// For these keys only.
            pub fn listed(session_keys: impl IntoIterator<Item = Address>) -> Self {
                Self { session_keys: Some(session_keys.into_iter().collect()), all: None }
            }
        }
    )*};
}

many_keys! {
    PauseSessionKeys;
    ResumeSessionKeys;
    /// With `all`, it ends the wallet's plain logins too.
    RevokeSessionKeys;
}

fn check_choice(object: &Object<'_>, listed: Option<&[Address]>, all: Option<bool>) -> Result<()> {
    let most = object.context().limits.live_keys + Limits::SUB_KEYS_OF_A_WALLET;
    let (field, fault) = match (listed, all) {
        (None, Some(true)) => return Ok(()),
        (Some(keys @ [_, ..]), None) => return object.at_most("session_keys", keys.len(), most, "items"),
        (Some(_), Some(_)) => ("all", "send session_keys or all, not both"),
        (Some(_), None) => ("session_keys", "session_keys is empty; list at least one key, or send all: true"),
        (None, _) => ("session_keys", "list the keys in session_keys, or send all: true"),
    };
    Err(Refusal::invalid_params(field, fault))
}

params! {
    /// Signed by the parent, and by the new key.
    #[non_exhaustive]
    pub struct DelegateSessionKey {
        pub session_key: Address,
        /// At least one. The ancestors' bind it too.
        pub allowances: Vec<Allowance>,
        /// Unix seconds. It is cut to the parent's, unless it follows its parent.
        pub expires_at: u64,
        pub scope: Option<String>,
        pub name: Option<String>,
        /// If true, it keeps its own end, so that renewing its ancestors in time keeps it alive.
        pub follows_parent: Option<bool>,
    }
    check DelegateSessionKey::check;
}

impl DelegateSessionKey {
    /// It needs a limit from [`Self::allow`] before it can be sent.
    pub fn new(session_key: Address, expires_at: Timestamp) -> Self {
        Self {
            session_key,
            allowances: Vec::new(),
            expires_at: expires_at.as_secs(),
            scope: None,
            name: None,
            follows_parent: None,
        }
    }

    /// Adds a limit, such as `"1000"`, `"100/day"` or `"10/tx"`.
    pub fn allow(mut self, amount: &str, asset: &str) -> Self {
        self.allowances.push(Allowance { asset: asset.to_owned(), amount: amount.to_owned() });
        self
    }

    /// Limits what the sub-key may do, and whom it may pay.
    pub fn with_scope(self, scope: &str) -> Self {
        Self { scope: Some(scope.to_owned()), ..self }
    }

    /// Gives the sub-key a name, which its wallet sees.
    pub fn with_name(self, name: &str) -> Self {
        Self { name: Some(name.to_owned()), ..self }
    }

    /// Lets it live on, up to its own end, when its ancestors are renewed in time.
    pub fn following_parent(self) -> Self {
        Self { follows_parent: Some(true), ..self }
    }

    /// Its terms, as if `wallet` had granted them.
    pub fn as_policy(&self, wallet: Address) -> Policy {
        let Self { session_key, allowances, expires_at, scope, .. } = self.clone();
        Policy {
            wallet,
            session_key,
            application: String::new(),
            allowances,
            scope: scope.unwrap_or_default(),
            expires_at,
        }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        if self.allowances.is_empty() {
            return Err(Refusal::invalid_params("allowances", "allowances is empty; a sub-key needs at least one"));
        }
        object.at_most("name", self.name.as_ref().map_or(0, String::len), Limits::KEY_NAME_BYTES, "bytes")?;
        check_grantable(object, &self.allowances, self.scope.as_deref().unwrap_or_default())
    }
}

params! {
    /// Signed by the wallet, or by an ancestor that may delegate. What is left out stays as it is.
    #[non_exhaustive]
    pub struct RenewSubKey {
        pub session_key: Address,
        /// At least one. It takes the place of the earlier list.
        pub allowances: Option<Vec<Allowance>>,
        /// Unix seconds. It is cut to the parent's, unless it follows its parent.
        pub expires_at: Option<u64>,
        pub follows_parent: Option<bool>,
    }
    check RenewSubKey::check;
}

impl RenewSubKey {
    /// It changes nothing until more is added.
    pub fn new(session_key: Address) -> Self {
        Self { session_key, allowances: None, expires_at: None, follows_parent: None }
    }

    /// Adds a limit to those that take the place of all the earlier ones.
    pub fn allow(mut self, amount: &str, asset: &str) -> Self {
        self.allowances.get_or_insert_default().push(Allowance { asset: asset.to_owned(), amount: amount.to_owned() });
        self
    }

    /// Gives the sub-key another end.
    pub fn until(self, expires_at: Timestamp) -> Self {
        Self { expires_at: Some(expires_at.as_secs()), ..self }
    }

    /// What the new allowances, if it has any, mean with a broker's assets.
    pub fn limits(&self, context: &Context) -> Result<Option<Vec<Limit>>> {
        self.allowances.as_deref().map(|allowances| Allowance::limits(allowances, context)).transpose()
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        lookalikes::NEW_ALLOWANCES.refuse_in(object)?;
        lookalikes::NEW_EXPIRY.refuse_in(object)?;
        lookalikes::FOLLOWS_PARENT.refuse_in(object)?;
        lookalikes::NEW_SCOPE.refuse_in(object)?;
        match self.allowances.as_deref() {
            None => Ok(()),
            Some([]) => Err(Refusal::invalid_params("allowances", "allowances is empty; leave it out to keep them")),
            Some(listed) => object.at_most("allowances", listed.len(), object.context().limits.allowances, "items"),
        }
    }
}

extensible! {
    #[derive(JsonSchema)]
    pub struct RenewedKey {
        pub session_key: KeyDetails,
    }

    #[derive(JsonSchema)]
    pub struct ChangedKeys {
        /// Those that it changed, by their present addresses.
        pub session_keys: Vec<Address>,
    }

    #[derive(JsonSchema)]
    pub struct Delegated {
        pub session_key: KeyDetails,
    }
}
