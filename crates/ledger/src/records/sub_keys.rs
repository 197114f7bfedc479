use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Result, Timestamp};

use super::{Key, Keyring};
use crate::State;

/// The sub-keys of a wallet that have not been ended, oldest first, and so each after its parent. Expired ones linger
/// until it changes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SubKeyring {
    pub wallet: Address,
    pub keys: Vec<LiveSubKey>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LiveSubKey {
    pub grant_id: u64,
    pub parent: u64,
    pub expires_at: Timestamp,
}

impl SubKeyring {
    /// The sub-keys of `wallet` that are live at `now`.
    pub(crate) fn live(state: &dyn State, wallet: Address, now: Timestamp) -> Result<Self> {
        let mut keys = state.get::<Self>(wallet)?.map(|keyring| keyring.keys).unwrap_or_default();
        keys.retain(|key| now < key.expires_at);
        Ok(Self { wallet, keys })
    }

    /// The ids of all that lie below any of `grants`, each after its parent.
    pub(crate) fn below(&self, grants: impl IntoIterator<Item = u64>) -> Vec<u64> {
        let mut above: BTreeSet<u64> = grants.into_iter().collect();
        let is_below = |key: &&LiveSubKey| {
            let is_below = above.contains(&key.parent);
            above.extend(is_below.then_some(key.grant_id));
            is_below
        };
        self.keys.iter().filter(is_below).map(|key| key.grant_id).collect()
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
