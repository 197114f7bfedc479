//! The EIP-712 policy that a wallet signs for a session key.

mod limit;
mod mistyped_scope;
mod operation;
mod scope;
mod signed;

use alloy_sol_types::{Eip712Domain, SolStruct};
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use self::{
    limit::{Limit, LimitError, Period},
    operation::{Operation, Power},
    scope::Scope,
    signed::SignedPolicy,
};
use crate::{
    Address, Digest, Limits, Reason, Refusal, Result, Timestamp, excerpt,
    wire::{Context, Field, FromField, Object, lookalikes},
};

/// The default application. Its keys may act across applications.
pub const ROOT_APPLICATION: &str = "clearnode";

mod typed {
    alloy_sol_types::sol! {
        struct Allowance { string asset; string amount; }
        struct Policy {
            string challenge;
            string scope;
            address wallet;
            address session_key;
            uint64 expires_at;
            Allowance[] allowances;
        }
    }
}

/// What a wallet is asked to sign, with every value as the client wrote it. The params of `auth_request`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Policy {
    #[serde(rename = "address")]
    pub wallet: Address,
    pub session_key: Address,
    #[schemars(with = "Option<String>")]
    pub application: String,
    #[schemars(with = "Option<Vec<Allowance>>")]
    pub allowances: Vec<Allowance>,
    #[schemars(with = "Option<String>")]
    pub scope: String,
    /// Unix seconds.
    pub expires_at: u64,
}

/// One line of a policy's spending limits, as written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Allowance {
    pub asset: String,
    pub amount: String,
}

/// What a [`Policy`] means on one broker.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms {
    pub limits: Vec<Limit>,
    pub scope: Scope,
    pub expires_at: Timestamp,
}

impl Policy {
    /// A policy with no allowances and no scope: **unrestricted** until [`Self::allow`] adds a limit.
    pub fn new(wallet: Address, session_key: Address, application: &str, expires_at: Timestamp) -> Self {
        let application = application.to_owned();
        let expires_at = expires_at.as_secs();
        Self { wallet, session_key, application, allowances: Vec::new(), scope: String::new(), expires_at }
    }

    /// Adds a limit, such as `"1000"`, `"100/day"` or `"10/tx"`.
    pub fn allow(mut self, amount: &str, asset: &str) -> Self {
        self.allowances.push(Allowance { asset: asset.to_owned(), amount: amount.to_owned() });
        self
    }

    /// Limits what the key may do, and whom it may pay.
    pub fn with_scope(mut self, scope: &str) -> Self {
        self.scope = scope.to_owned();
        self
    }

    /// Whether the wallet only logs in as itself, granting nothing.
    pub fn is_plain_login(&self) -> bool {
        self.wallet == self.session_key
    }

    /// The EIP-712 hash that the wallet signs.
    pub fn digest(&self, challenge: &str) -> Digest {
        let allowances = self.allowances.iter().cloned();
        let message = typed::Policy {
            challenge: challenge.to_owned(),
            scope: self.scope.clone(),
            wallet: self.wallet.0,
            session_key: self.session_key.0,
            expires_at: self.expires_at,
            allowances: allowances.map(|Allowance { asset, amount }| typed::Allowance { asset, amount }).collect(),
        };
        message.eip712_signing_hash(&Eip712Domain { name: Some(self.application.clone().into()), ..Default::default() })
    }

    /// What the wallet signs, in the form that `eth_signTypedData_v4` takes.
    pub fn typed_data(&self, challenge: &str) -> serde_json::Value {
        let member = |name: &str, kind: &str| json!({ "name": name, "type": kind });
        json!({
            "types": {
                "EIP712Domain": [member("name", "string")],
                "Policy": [
                    member("challenge", "string"),
                    member("scope", "string"),
                    member("wallet", "address"),
                    member("session_key", "address"),
                    member("expires_at", "uint64"),
                    member("allowances", "Allowance[]"),
                ],
                "Allowance": [member("asset", "string"), member("amount", "string")],
            },
            "primaryType": "Policy",
            "domain": { "name": self.application },
            "message": {
                "challenge": challenge,
                "scope": self.scope,
                "wallet": self.wallet,
                "session_key": self.session_key,
                "expires_at": self.expires_at,
                "allowances": self.allowances,
            },
        })
    }

    /// What it means with a broker's assets, at the time `now`. It refuses a limit, a scope or an expiry that is no good.
    pub fn terms(&self, context: &Context, now: Timestamp) -> Result<Terms> {
        context.refuse_broker("address", self.wallet)?;
        context.refuse_broker("session_key", self.session_key)?;
        let expires_at = crate::wire::future_expiry(self.expires_at, now)?;
        let limits = Allowance::limits(&self.allowances, context)?;
        let scope = Scope::parse(&self.scope)?;
        if limits.is_empty() && scope.powers().contains(&Power::Refund) && !self.is_plain_login() {
            let hint = "a key with may:refund could give back all that the wallet has earned; list what it may refund";
            return Err(Refusal::invalid_params("allowances", hint));
        }
        Ok(Terms { limits, scope, expires_at })
    }
}

impl Allowance {
    /// What a list of them means with a broker's assets.
    pub(crate) fn limits(allowances: &[Self], context: &Context) -> Result<Vec<Limit>> {
        let mut limits = Vec::<Limit>::new();
        for (position, allowance) in allowances.iter().enumerate() {
            let path = format!("allowances[{position}]");
            let limit = allowance.limit(context, &path)?;
            if limits.iter().any(|earlier| earlier.overlaps(&limit)) {
                let hint = format_args!("{path} repeats a limit on {}; list each asset and period once", limit.asset);
                return Err(Refusal::invalid_params("allowances", hint));
            }
            limits.push(limit);
        }
        Ok(limits)
    }

    fn limit(&self, context: &Context, path: &str) -> Result<Limit> {
        let asset = context.asset(format_args!("{path}.asset"), &self.asset.as_str().into())?;
        Limit::parse(asset, &self.amount).map_err(|error| {
            let fault = if let LimitError::Amount(error) = error { asset.explain(error) } else { error.to_string() };
            let refusal =
                Reason::InvalidAmount.because(format_args!("{path}.amount is {:?}; {fault}", excerpt(&self.amount)));
            refusal.and(r#"a limit looks like "1000", "100/day", "5/15m" or "10/tx""#).at(&format!("{path}.amount"))
        })
    }
}

impl FromField for Policy {
    fn read(field: &Field<'_>) -> Result<Self> {
        let object = field.object()?;
        refuse_old_sdk(&object)?;
        let limits = &object.context().limits;
        let policy = Self {
            wallet: object.get("address")?,
            session_key: object.get("session_key")?,
            application: object.get::<Option<_>>("application")?.unwrap_or_else(|| ROOT_APPLICATION.to_owned()),
            allowances: object.get::<Option<_>>("allowances")?.unwrap_or_default(),
            scope: object.get::<Option<_>>("scope")?.unwrap_or_default(),
            expires_at: object.get("expires_at")?,
        };
        object.at_most("application", policy.application.len(), limits.application_bytes, "bytes")?;
        if policy.is_plain_login() {
            return check_sizes(&object, &policy.allowances, &policy.scope).map(|()| policy);
        }
        check_grantable(&object, &policy.allowances, &policy.scope)?;
        if !object.has("application") {
            lookalikes::APPLICATION.refuse_in(&object)?;
        }
        Ok(policy)
    }
}

fn check_sizes(object: &Object<'_>, allowances: &[Allowance], scope: &str) -> Result<()> {
    let limits = &object.context().limits;
    object.at_most("scope", scope.len(), limits.scope_bytes, "bytes")?;
    object.at_most("allowances", allowances.len(), limits.allowances, "items")
}

/// Refuses a restriction that would be lost, since each default is the widest choice. The SDK sends `[]` and `""` for
/// none, so those count as left out.
pub(crate) fn check_grantable(object: &Object<'_>, allowances: &[Allowance], scope: &str) -> Result<()> {
    check_sizes(object, allowances, scope)?;
    let lists_recipients = || Scope::parse(scope).map_or(true, |scope| !scope.recipients().is_empty());
    for (is_lost, lookalikes) in [
        (allowances.is_empty(), &lookalikes::ALLOWANCES),
        (!Scope::names_an_operation(scope), &lookalikes::SCOPE),
        (!lists_recipients(), &lookalikes::RECIPIENTS),
    ] {
        if is_lost {
            lookalikes.refuse_in(object)?;
        }
    }
    Ok(())
}

fn refuse_old_sdk(object: &Object<'_>) -> Result<()> {
    for (old, new) in [("expire", "expires_at"), ("app_name", "application")] {
        if object.has(old) && !object.has(new) {
            let hint = format_args!("{old} is from SDK 0.3 or 0.4; use @erc7824/nitrolite 0.5, which sends {new}");
            return Err(Refusal::invalid_params(new, hint));
        }
    }
    Ok(())
}

impl FromField for Allowance {
    fn read(field: &Field<'_>) -> Result<Self> {
        let object = field.object()?;
        let amount = object.required("amount")?.amount_text()?.into_owned();
        if amount.len() > Limits::ALLOWANCE_BYTES {
            let complaint = format_args!("it may be at most {} bytes long", Limits::ALLOWANCE_BYTES);
            return Err(object.required("amount")?.refuse(Reason::InvalidAmount, complaint));
        }
        if !amount.contains('/') {
            lookalikes::PERIOD.refuse_in(&object)?;
        }
        lookalikes::SECOND_LIMIT.refuse_in(&object)?;
        lookalikes::RECIPIENTS.refuse_in(&object)?;
        Ok(Self { asset: object.get("asset")?, amount })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected hashes are viem's.
    #[test]
    fn the_digest_is_what_wallets_sign() {
        for (application, digest) in [
            ("app", "0x1a9db19d476171c4e7b842525d398ab56b5d72d465b152f2c5a1afa6b52bb73f"),
            ("", "0xeff7185cd3f5b4267a619e82e1b1762b490f1ba0abfa53520e576641c355ee1e"),
        ] {
            let expiry = Timestamp::from_secs(1_800_000_000);
            let policy = Policy::new([0x11; 20].into(), [0x22; 20].into(), application, expiry);
            let policy = policy.with_scope("s").allow("1.5", "a0").allow("1.5", "a1");
            assert_eq!(policy.digest("c").to_string(), digest);
        }
    }
}
