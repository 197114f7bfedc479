//! A wallet's two lists of live keys, read and changed as one.

use std::collections::{BTreeMap, BTreeSet};

use valetkey_protocol::{Address, Evidence, Reason, Result};

use super::orders::in_one_step;
use crate::{
    Command, Names, codec,
    draft::Draft,
    records::{Grant, Key, KeySummary, Keyring, SubKeyring},
};

#[derive(Clone)]
pub(super) struct Keyrings {
    pub(super) granted: Keyring,
    pub(super) delegated: SubKeyring,
}

impl Keyrings {
    pub(super) fn live(draft: &Draft<'_>, wallet: Address) -> Result<Self> {
        // Unmetered until it is known how much room they need.
        let granted = draft.unmetered().view::<Keyring>(wallet)?;
        let list_bytes = codec::size(&granted) + codec::size(&draft.unmetered().view::<SubKeyring>(wallet)?);
        draft.meter().make_room_for_keys(granted.map_or(0, |keyring| keyring.keys.len()), list_bytes);
        let delegated = SubKeyring::live(draft, wallet, draft.now)?;
        Ok(Self { granted: Keyring::live(draft, wallet, draft.now)?, delegated })
    }

    /// Writes whichever of the two `change` has changed.
    pub(super) fn revise<T>(draft: &mut Draft<'_>, wallet: Address, change: impl FnOnce(&mut Self) -> T) -> Result<T> {
        let before = Self::live(draft, wallet)?;
        let mut after = before.clone();
        let outcome = change(&mut after);
        if after.granted != before.granted {
            draft.put(after.granted);
        }
        if after.delegated != before.delegated {
            draft.put(after.delegated);
        }
        Ok(outcome)
    }

    /// Each key's grant id, with its summary.
    pub(super) fn summaries(&mut self) -> impl Iterator<Item = (u64, &mut Option<KeySummary>)> {
        let granted = self.granted.keys.iter_mut().map(|key| (key.grant_id, &mut key.summary));
        granted.chain(self.delegated.keys.iter_mut().map(|key| (key.grant_id, &mut key.summary)))
    }

    pub(super) fn remove(&mut self, ids: &BTreeSet<u64>) {
        self.granted.keys.retain(|key| !ids.contains(&key.grant_id));
        self.delegated.keys.retain(|key| !ids.contains(&key.grant_id));
    }
}

/// The summary of each live key of `wallet`, by its grant's id.
pub(super) fn summaries(draft: &mut Draft<'_>, wallet: Address) -> Result<BTreeMap<u64, KeySummary>> {
    if !unsummarised(draft, wallet)?.is_empty() {
        if draft.meter().step().is_some() {
            draft.awaits_summaries = Some(wallet);
            return Err(Reason::Unavailable.because("the wallet's keys are being indexed"));
        }
        SummariseKeys(wallet).decide(draft)?;
    }
    Ok(Keyrings::live(draft, wallet)?.summaries().filter_map(|(id, summary)| Some((id, (*summary)?))).collect())
}

/// Sets the summaries of those grants that are live.
pub(super) fn set_summaries(draft: &mut Draft<'_>, wallet: Address, new: &BTreeMap<u64, KeySummary>) -> Result<()> {
    Keyrings::revise(draft, wallet, |keyrings| {
        keyrings.summaries().for_each(|(id, summary)| *summary = new.get(&id).copied().or(*summary));
    })
}

fn unsummarised(draft: &Draft<'_>, wallet: Address) -> Result<Vec<u64>> {
    let mut keyrings = Keyrings::live(draft, wallet)?;
    Ok(keyrings.summaries().filter(|(_, summary)| summary.is_none()).map(|(id, _)| id).collect())
}

/// One step of giving summaries to the keys that a wallet made before format 4.
pub(crate) struct SummariseKeys(pub(crate) Address);

impl Command for SummariseKeys {
    type Output = ();

    fn method(&self) -> &'static str {
        "summarise_keys"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Clock
    }

    fn names(&self, names: &mut Names) {
        names.records.extend([Key::Keyring(self.0), Key::SubKeyring(self.0)]);
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        let mut found = BTreeMap::new();
        let lacking = unsummarised(draft, self.0)?;
        in_one_step(draft, &lacking, |draft, id| {
            found.insert(id, draft.state().require_view::<Grant>(id)?.summary());
            Ok(())
        })?;
        set_summaries(draft, self.0, &found)
    }
}
