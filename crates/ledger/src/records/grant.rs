use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Address, Amount, Limit, Operation, Power, ROOT_APPLICATION, Reason, Refusal, Result, Scope, Timestamp,
    methods::{AllowanceInfo, KeyDetails, KeyInfo, KeyLabel, KeyStatus},
};

use super::{KeySummary, Spending};
use crate::{Item, List};

/// What a wallet has allowed one session key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    pub id: u64,
    pub wallet: Address,
    pub session_key: Address,
    /// How often it has been rotated, and from which key last.
    pub ksn: u64,
    pub previous_key: Option<Address>,
    pub application: String,
    pub scope: String,
    /// Worked out when the wallet signed, like `unrestricted`, so that no later setting widens the key.
    pub permissions: Vec<Operation>,
    pub unrestricted: bool,
    /// Empty if funds may go to anyone.
    pub recipients: Vec<Address>,
    pub limits: Vec<Limit>,
    pub spending: Spending,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub ended: Option<Ending>,
    /// Rises when an ended grant is renewed, which keeps its earlier tokens dead.
    pub epoch: u64,
    /// How the epoch before this one ended.
    pub last_ending: Option<Ending>,
    /// Not read from `scope` afterwards: a wallet that signed such an item as a label gave no power.
    #[serde(default)]
    pub powers: Vec<Power>,
    /// Only the wallet's resuming clears it.
    #[serde(default)]
    pub paused: bool,
    /// `None` unless it is a sub-key.
    #[serde(default)]
    pub delegation: Option<Delegation>,
}

/// How a sub-key hangs from its parent. While it is live, its grant's `application` and `expires_at` are kept in step with
/// the parent's, and it is ended with the parent. So no ancestor has to be read to tell whether a key is live.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Delegation {
    pub parent: u64,
    pub parent_key: Address,
    /// The ancestor that the wallet itself granted.
    pub root: u64,
    pub name: Option<String>,
    /// Its own end. An ancestor's may be sooner.
    pub expires_at: Timestamp,
    /// If not, its own end is cut to its parent's whenever it is set.
    #[serde(default)]
    pub follows_parent: bool,
    /// The own ends of the sub-keys above it, by their ids. One that is missing is no sooner than this key's own.
    #[serde(default)]
    pub ancestor_ends: Vec<(u64, Timestamp)>,
}

impl Delegation {
    /// When the sub-key ends, if its root ends at `root_end`.
    pub(crate) fn end(&self, root_end: Timestamp) -> Timestamp {
        self.ancestor_ends.iter().map(|(_, end)| *end).fold(self.expires_at.min(root_end), Timestamp::min)
    }
}

/// Finds the grant of a key's address, also after the grant has moved on to another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SessionKey {
    pub address: Address,
    pub grant_id: u64,
    /// The grant's. Formats before 4 left it out.
    #[serde(default)]
    pub wallet: Option<Address>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Ending {
    Expired,
    Revoked,
    Replaced,
}

impl From<Ending> for Refusal {
    fn from(ending: Ending) -> Self {
        match ending {
            Ending::Expired => Reason::SessionExpired.into(),
            Ending::Revoked => Reason::SessionRevoked.because("log in with a new session key"),
            Ending::Replaced => Reason::SessionReplaced.because("the wallet has granted this application a newer key"),
        }
    }
}

impl Grant {
    /// `None` while the grant is live.
    pub fn ending(&self, now: Timestamp) -> Option<Ending> {
        self.ended.or((self.expires_at <= now).then_some(Ending::Expired))
    }

    /// How the grant has ended for the holder of `key`.
    pub(crate) fn ending_for(&self, key: Address, now: Timestamp) -> Option<Ending> {
        if key == self.session_key { self.ending(now) } else { Some(Ending::Revoked) }
    }

    /// Checks that the scope allows at least one of `operations`.
    pub(crate) fn permit(&self, operations: &[Operation]) -> Result<()> {
        if operations.iter().any(|operation| self.permissions.contains(operation)) {
            return Ok(());
        }
        let names = |list: &[Operation], glue| list.iter().map(|it| it.as_str()).collect::<Vec<_>>().join(glue);
        let wanted = names(operations, " or ");
        let held = names(&self.permissions, ", ");
        Err(Reason::ScopeDenied
            .because(format_args!("{wanted}; key {} has the permissions [{held}]", self.session_key)))
    }

    pub(crate) fn permit_power(&self, power: Power) -> Result<()> {
        if self.powers.contains(&power) {
            return Ok(());
        }
        Err(Reason::ScopeDenied.because(format_args!("{power}; key {} was not granted may:{power}", self.session_key)))
    }

    /// Checks that funds may go to each of `wallets`. The grant's own is no recipient.
    pub(crate) fn permit_recipients(&self, wallets: &[Address]) -> Result<()> {
        let is_allowed =
            |wallet: &Address| self.recipients.is_empty() || *wallet == self.wallet || self.recipients.contains(wallet);
        match wallets.iter().find(|wallet| !is_allowed(wallet)) {
            Some(wallet) => Err(Reason::RecipientDenied
                .because(format_args!("the scope of key {} has no to:{wallet}", self.session_key))),
            None => Ok(()),
        }
    }

    pub(crate) fn may_revoke_others(&self) -> bool {
        self.delegation.is_none() && self.application == ROOT_APPLICATION && !Scope::names_an_operation(&self.scope)
    }

    /// The id of the key that the wallet itself granted: this one, or an ancestor.
    pub fn root(&self) -> u64 {
        self.delegation.as_ref().map_or(self.id, |delegation| delegation.root)
    }

    pub(crate) fn summary(&self) -> KeySummary {
        KeySummary { address: self.session_key, paused: self.paused }
    }

    pub(super) fn memberships(&self) -> Vec<(List, Item)> {
        let expiring = self.ended.is_none().then(|| (List::ExpiringGrants, Item::due(self.expires_at, self.id)));
        [(List::Grants(self.wallet), Item::new(self.id))].into_iter().chain(expiring).collect()
    }

    pub(crate) fn label(&self) -> KeyLabel {
        let as_sub_key = self.delegation.as_ref().map(|delegation| delegation.name.as_deref());
        KeyLabel::new(self.id, KeyLabel::name_of(&self.application, as_sub_key))
    }

    /// All but its [refusals](super::KeyRefusals).
    pub fn details(&self, now: Timestamp) -> KeyDetails {
        let mut details = KeyDetails::with_powers(self.info(now), &self.powers, self.paused);
        if let Some(delegation) = &self.delegation {
            details.parent = Some(delegation.parent_key);
            details.name = delegation.name.clone();
            details.own_expires_at = Some(delegation.expires_at).filter(|own| *own > self.expires_at);
        }
        details
    }

    pub fn info(&self, now: Timestamp) -> KeyInfo {
        let status = match self.ending(now) {
            Some(Ending::Expired) => KeyStatus::Expired,
            Some(Ending::Revoked) => KeyStatus::Revoked,
            Some(Ending::Replaced) => KeyStatus::Replaced,
            None if self.spending.has_exhausted(&self.limits, now) => KeyStatus::Exhausted,
            None => KeyStatus::Active,
        };
        let allowance = |limit: &Limit| {
            let info = self.spending.info(limit, now);
            if self.ending(now).is_some() { AllowanceInfo { remaining: Amount::ZERO, ..info } } else { info }
        };
        KeyInfo {
            id: self.id,
            session_key: self.session_key,
            application: self.application.clone(),
            scope: self.scope.clone(),
            permissions: self.permissions.clone(),
            unrestricted: self.unrestricted,
            status,
            ksn: self.ksn,
            expires_at: self.expires_at,
            created_at: self.created_at,
            allowances: self.limits.iter().map(allowance).collect(),
        }
    }
}
