use std::collections::BTreeSet;

use alloy_primitives::keccak256;

use super::{
    Intent,
    payments::{check_fits, check_kept_here},
};
use crate::{
    Address, Amount, AmountError, Digest, Reason, Refusal, Result, Symbol, Timestamp,
    wire::{Field, Object, lookalikes},
};

keywords! {
    #[non_exhaustive]
    pub enum AppProtocol {
        /// Every update operates, and has no version.
        V2 = "NitroRPC/0.2",
        V4 = "NitroRPC/0.4",
    }
}

keywords! {
    pub enum AppStatus {
        Open = "open",
        Closed = "closed",
    }
}

params! {
    /// Who shares a pot, and how they vote. The order of the fields is part of the id.
    pub struct AppDefinition {
        pub application: String,
        pub protocol: AppProtocol,
        pub participants: Vec<Address>,
        pub weights: Vec<u64>,
        pub quorum: u64,
        /// Kept and shown, but unused: there is no chain to dispute on.
        pub challenge: u64,
        pub nonce: u64,
    }
    check AppDefinition::check;
}

impl AppDefinition {
    /// The id of the session that this defines.
    pub fn id(&self) -> Digest {
        keccak256(serde_json::to_vec(self).expect("strings and integers always serialise"))
    }

    /// What the vote of `wallet` weighs. It is 0 for one that takes no part.
    pub fn weight_of(&self, wallet: Address) -> u64 {
        self.participants.iter().zip(&self.weights).find(|(it, _)| **it == wallet).map_or(0, |(_, weight)| *weight)
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        let refuse = |name: &str, complaint: String| {
            let path = object.path(name);
            Refusal::invalid_params(&path, format_args!("{path} {complaint}"))
        };
        let limits = &object.context().limits;
        let count = self.participants.len();
        object.at_most("application", self.application.len(), limits.application_bytes, "bytes")?;
        object.at_most("participants", count, limits.participants, "items")?;
        if count < 2 {
            return Err(refuse("participants", format!("has {count}; a session needs at least 2")));
        }
        for (position, &participant) in self.participants.iter().enumerate() {
            if participant == object.context().broker && self.weights.get(position).is_some_and(|&weight| weight > 0) {
                return Err(refuse(
                    "participants",
                    "has the broker's own address, which may only have the weight 0".into(),
                ));
            }
            if self.participants[..position].contains(&participant) {
                return Err(refuse("participants", format!("lists {participant} twice")).about(participant));
            }
        }
        if self.weights.len() != count {
            return Err(refuse("weights", format!("has {}, for {count} participants", self.weights.len())));
        }
        let total = self.weights.iter().try_fold(0_u64, |total, &weight| total.checked_add(weight));
        let total = total.ok_or_else(|| refuse("weights", "add up to more than 64 bits hold".into()))?;
        let mut weights = self.weights.clone();
        weights.sort_unstable();
        let reachable: u64 = weights.iter().rev().take(limits.signatures).sum();
        if !(1..=reachable).contains(&self.quorum) {
            let range = match reachable {
                0 => "it must be at least 1, and so must one of the weights".to_owned(),
                _ if reachable == total => format!("it must be from 1 to the weights' sum, {total}"),
                _ => format!(
                    "it must be from 1 to {reachable}, the most that the {} signatures of a request can weigh",
                    limits.signatures
                ),
            };
            return Err(refuse("quorum", format!("is {}; {range}", self.quorum)));
        }
        if self.nonce == 0 {
            return Err(refuse("nonce", "is 0; use any other number, such as the time".into()));
        }
        Ok(())
    }
}

params! {
    /// One participant's part of a pot, in one asset.
    pub struct Share {
        pub participant: Address,
        pub asset: Symbol,
        pub amount: Amount,
    }
    check Share::check;
}

impl Share {
    /// A participant's part of one asset.
    pub fn new(participant: Address, amount: impl Into<Amount>, asset: &str) -> Self {
        Self { participant, asset: asset.into(), amount: amount.into() }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        check_fits(object, &self.asset, self.amount)?;
        if !self.amount.is_zero() {
            object.context().refuse_broker(&object.path("participant"), self.participant)?;
        }
        check_kept_here(object, &self.asset)
    }
}

params! {
    pub struct CreateAppSession {
        pub definition: AppDefinition,
        pub allocations: Vec<Share>,
        pub session_data: Option<String>,
    }
    check |it: &CreateAppSession, object| check_state(object, &it.allocations, &it.session_data);
}

params! {
    pub struct SubmitAppState {
        pub app_session_id: Digest,
        pub intent: Option<Intent>,
        pub version: Option<u64>,
        pub allocations: Vec<Share>,
        /// If absent, the earlier data stays.
        pub session_data: Option<String>,
    }
    check |it: &SubmitAppState, object| check_state(object, &it.allocations, &it.session_data);
    annotate note_wrong_direction;
}

/// A negative share shrinks, which no deposit may. In a withdrawal, another share may be growing by as much. Clearnode's
/// clients look for that, so the refusal then names the intent.
fn note_wrong_direction(refusal: Refusal, object: &Object<'_>) -> Refusal {
    let intent = || {
        let list = object.required("allocations").ok()?;
        let amount = |share: Field<'_>| {
            Some(share.object().ok()?.required("amount").ok()?.amount_text().ok()?.parse::<Amount>())
        };
        let amounts: Vec<_> = list.items().ok()?.filter_map(amount).collect();
        let may_grow = amounts.iter().flatten().any(|amount| !amount.is_zero());
        let intent = object.get("intent").ok().filter(|_| amounts.contains(&Err(AmountError::Negative)))?;
        (intent == Intent::Deposit || (intent == Intent::Withdraw && may_grow)).then_some(intent)
    };
    if refusal.reason == Reason::InvalidAmount { refusal.with(|details| details.intent = intent()) } else { refusal }
}

params! {
    pub struct CloseAppSession {
        pub app_session_id: Digest,
        pub allocations: Vec<Share>,
        pub session_data: Option<String>,
    }
    check |it: &CloseAppSession, object| check_state(object, &it.allocations, &it.session_data);
}

fn check_state(object: &Object<'_>, shares: &[Share], session_data: &Option<String>) -> Result<()> {
    let limits = &object.context().limits;
    object.at_most("allocations", shares.len(), limits.allocations, "items")?;
    object.at_most("session_data", session_data.as_ref().map_or(0, String::len), limits.session_data_bytes, "bytes")?;
    let mut seen = BTreeSet::new();
    match shares.iter().find(|share| !seen.insert((share.participant, &share.asset))) {
        Some(Share { participant, asset, .. }) => {
            let hint = format_args!("allocations lists {asset} for {participant} twice");
            Err(Refusal::invalid_params("allocations", hint)
                .about(*participant)
                .with(|it| it.asset = Some(asset.clone())))
        }
        None => Ok(()),
    }
}

params! {
    pub struct AdminCloseAppSession {
        pub app_session_id: Digest,
    }
    check |_, object| lookalikes::PAYOUT.refuse_in(object);
}

params! {
    pub struct GetAppDefinition {
        pub app_session_id: Digest,
    }
}

paged! {
    pub struct GetAppSessions {
        pub participant: Option<Address>,
        pub status: Option<AppStatus>,
    }
}

results! {
    pub struct AppState {
        pub app_session_id: Digest,
        pub version: u64,
        pub status: AppStatus,
    }

    pub struct AppSessionInfo {
        pub app_session_id: Digest,
        #[serde(flatten)]
        pub definition: AppDefinition,
        pub status: AppStatus,
        pub version: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub session_data: Option<String>,
        pub created_at: Timestamp,
        pub updated_at: Timestamp,
    }

    pub struct AppSessions {
        pub app_sessions: Vec<AppSessionInfo>,
    }
}
