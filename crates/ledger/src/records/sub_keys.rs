use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Timestamp};

use super::KeySummary;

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
    /// Until a renewal of an ancestor has been [carried out](super::KeyOrders), the key itself may end sooner.
    pub expires_at: Timestamp,
    #[serde(default)]
    pub summary: Option<KeySummary>,
}

impl SubKeyring {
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
