//! What a change to one key does to the keys below it, and to what they have asked for.

use std::{collections::BTreeSet, sync::Arc};

use valetkey_protocol::{Address, Result};

use crate::{
    draft::Draft,
    records::{Ending, Grant, Keyring, SubKeyring},
};

impl Draft<'_> {
    /// Ends the grants `ids` of `wallet`, and every live key below them. Gives the addresses of all, oldest first.
    pub(super) fn end_grants(&mut self, wallet: Address, ids: &[u64], ending: Ending) -> Result<Vec<Address>> {
        let (mut keyring, mut sub_keys) =
            (Keyring::live(self, wallet, self.now)?, SubKeyring::live(self, wallet, self.now)?);
        let ended: BTreeSet<u64> = ids.iter().copied().chain(sub_keys.below(ids.iter().copied())).collect();
        if keyring.keys.extract_if(.., |key| ended.contains(&key.grant_id)).count() > 0 {
            self.put(keyring);
        }
        if sub_keys.keys.extract_if(.., |key| ended.contains(&key.grant_id)).count() > 0 {
            self.put(sub_keys);
        }
        let grants = self.state().require_all::<Grant>(&Vec::from_iter(ended))?;
        self.expire_approvals_of(&grants)?;
        let addresses = grants.iter().map(|grant| grant.session_key).collect();
        grants.into_iter().for_each(|grant| self.put(Grant { ended: Some(ending), ..Arc::unwrap_or_clone(grant) }));
        Ok(addresses)
    }

    /// The ids of the live keys below `grant`, each after its parent.
    pub(super) fn live_below(&self, grant: &Grant) -> Result<Vec<u64>> {
        Ok(SubKeyring::live(self, grant.wallet, self.now)?.below([grant.id]))
    }

    /// After `grant` was renewed or rotated: gives the live keys below it its application, its end and its address.
    pub(super) fn pass_down(&mut self, grant: &Grant) -> Result<()> {
        let before = SubKeyring::live(self, grant.wallet, self.now)?;
        let mut sub_keys = before.clone();
        for old in self.state().require_all::<Grant>(&before.below([grant.id]))? {
            let mut new = Grant::clone(&old);
            let Some(delegation) = &mut new.delegation else { continue };
            let parent = self.state().require_view::<Grant>(delegation.parent)?;
            delegation.parent_key = parent.session_key;
            new.expires_at = delegation.expires_at.min(parent.expires_at);
            new.application.clone_from(&parent.application);
            sub_keys
                .keys
                .iter_mut()
                .filter(|key| key.grant_id == new.id)
                .for_each(|key| key.expires_at = new.expires_at);
            if new != *old {
                self.put(new);
            }
        }
        if sub_keys != before {
            self.put(sub_keys);
        }
        self.cut_approvals(grant.root())
    }
}
