//! Finding records by way of others.

use std::sync::Arc;

use valetkey_protocol::{Address, Digest, Limits, Reason, Result, Timestamp};

use super::{
    AccountBackfill, AppSession, AppSessionId, Backfill, Grant, Key, Keyring, SubKeyring, WalletLimits,
    app_session::unknown_session,
};
use crate::{State, damage::damaged};

impl AppSession {
    pub fn find(state: &dyn State, id: Digest) -> Result<Option<Self>> {
        state.get::<AppSessionId>(id)?.map(|found| state.require(found.number)).transpose()
    }

    pub(crate) fn load(state: &dyn State, id: Digest) -> Result<Self> {
        Self::find(state, id)?.ok_or_else(|| unknown_session(format_args!("no session has the id {id}")))
    }
}

impl Grant {
    /// Its parent first.
    pub(crate) fn ancestors(&self, state: &dyn State) -> Result<Vec<Arc<Self>>> {
        let mut ancestors: Vec<Arc<Self>> = Vec::new();
        while let Some(delegation) = &ancestors.last().map_or(self, |last| last).delegation {
            if ancestors.len() == Limits::SUB_KEY_LEVELS {
                return Err(damaged(format_args!("grant {} has too many ancestors", self.id)));
            }
            ancestors.push(state.require_view(delegation.parent)?);
        }
        Ok(ancestors)
    }

    /// Whether it is the grant `id`, or lies below it.
    pub(crate) fn is_within(&self, state: &dyn State, id: u64) -> Result<bool> {
        Ok(self.id == id || self.ancestors(state)?.iter().any(|ancestor| ancestor.id == id))
    }
}

impl Keyring {
    /// The keys of `wallet` that are live at `now`.
    pub(crate) fn live(state: &dyn State, wallet: Address, now: Timestamp) -> Result<Self> {
        let mut keys = state.get::<Self>(wallet)?.map(|keyring| keyring.keys).unwrap_or_default();
        keys.retain(|key| now < key.expires_at);
        Ok(Self { wallet, keys })
    }
}

impl SubKeyring {
    /// The sub-keys of `wallet` that are live at `now`.
    pub(crate) fn live(state: &dyn State, wallet: Address, now: Timestamp) -> Result<Self> {
        let mut keys = state.get::<Self>(wallet)?.map(|keyring| keyring.keys).unwrap_or_default();
        keys.retain(|key| now < key.expires_at);
        Ok(Self { wallet, keys })
    }
}

/// The ids of the grants of `wallet` that are live at `now`, sub-keys among them, oldest first.
pub fn live_grants(state: &dyn State, wallet: Address, now: Timestamp) -> Result<Vec<u64>> {
    state.load_ahead(&[Key::Keyring(wallet), Key::SubKeyring(wallet)], &[])?;
    let mut ids: Vec<u64> = Keyring::live(state, wallet, now)?.keys.iter().map(|key| key.grant_id).collect();
    ids.extend(SubKeyring::live(state, wallet, now)?.keys.iter().map(|key| key.grant_id));
    ids.sort_unstable();
    Ok(ids)
}

/// How many live sub-keys have `key` for their parent.
pub fn count_children(state: &dyn State, key: Address, now: Timestamp) -> Result<usize> {
    let Some(grant) = state.grant_of(key)? else { return Ok(0) };
    Ok(SubKeyring::live(state, grant.wallet, now)?.keys.iter().filter(|key| key.parent == grant.id).count())
}

impl WalletLimits {
    /// Those that bind the keys of `wallet`, if any do.
    pub(crate) fn in_force(state: &dyn State, wallet: Address) -> Result<Option<Arc<Self>>> {
        Ok(state.view::<Self>(wallet)?.filter(|limits| !limits.is_lifted()))
    }
}

impl Backfill {
    /// The number of the next entry of format 1 that has yet to be listed.
    pub(crate) fn next_unread(state: &dyn State) -> Result<Option<u64>> {
        match state.view::<Self>(())? {
            Some(backfill) => Ok(backfill.unread),
            None => Ok(first_entry(state)),
        }
    }

    pub(crate) fn check_done(state: &dyn State) -> Result<()> {
        check_none_unread(Self::next_unread(state)?)
    }
}

impl AccountBackfill {
    /// The number of the next entry from before format 5 that has yet to be read.
    pub(crate) fn next_unread(state: &dyn State) -> Result<Option<u64>> {
        Ok(state.view::<Self>(())?.map_or_else(|| first_entry(state), |backfill| backfill.unread))
    }

    pub(crate) fn check_done(state: &dyn State) -> Result<()> {
        check_none_unread(Self::next_unread(state)?)
    }
}

/// An entry that cannot be read is there all the same.
fn first_entry(state: &dyn State) -> Option<u64> {
    (!matches!(state.stored_entry(1), Ok(None))).then_some(1)
}

fn check_none_unread(unread: Option<u64>) -> Result<()> {
    unread.map_or(Ok(()), |_| Err(Reason::Unavailable.because("the ledger's history is being indexed")))
}
