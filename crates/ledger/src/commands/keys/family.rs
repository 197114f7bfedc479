//! What a change to one key does to the keys below it, and to what they have asked for.

use std::collections::{BTreeMap, BTreeSet};

use valetkey_protocol::{Address, Result, Timestamp};

use super::{
    keyrings::{Keyrings, set_summaries, summaries},
    orders,
};
use crate::{
    commands::approvals,
    draft::Draft,
    records::{Ending, Grant, KeyChange},
};

/// Ends the grants `ids` of `wallet`, and every live key below them. Gives the ids of all.
pub(super) fn end_grants(draft: &mut Draft<'_>, wallet: Address, ids: &[u64], ending: Ending) -> Result<BTreeSet<u64>> {
    let ended = Keyrings::revise(draft, wallet, |keyrings| {
        let ended = ids.iter().copied().chain(keyrings.delegated.below(ids.iter().copied())).collect();
        keyrings.remove(&ended);
        ended
    })?;
    orders::give(draft, wallet, KeyChange::End(ending), ended.iter().copied().collect())?;
    Ok(ended)
}

/// Revokes the live grants `ids`, or else all, with the keys below them. Gives the addresses of all, oldest first.
pub(super) fn revoke_and_list(draft: &mut Draft<'_>, wallet: Address, ids: Option<Vec<u64>>) -> Result<Vec<Address>> {
    let live = summaries(draft, wallet)?;
    let ids = ids.unwrap_or_else(|| live.keys().copied().collect());
    let ended = end_grants(draft, wallet, &ids, Ending::Revoked)?;
    Ok(ended.iter().filter_map(|id| Some(live.get(id)?.address)).collect())
}

/// Revokes the live keys below `grant`.
pub(super) fn revoke_below(draft: &mut Draft<'_>, grant: &Grant) -> Result<()> {
    let below = Keyrings::live(draft, grant.wallet)?.delegated.below([grant.id]);
    end_grants(draft, grant.wallet, &below, Ending::Revoked).map(drop)
}

/// After `earlier` was renewed as `grant`: gives the live keys below it its application and its end.
pub(super) fn pass_down_renewal(draft: &mut Draft<'_>, earlier: &Grant, grant: &Grant) -> Result<()> {
    if (&earlier.application, earlier.expires_at) == (&grant.application, grant.expires_at) {
        return Ok(());
    }
    pass_down_end(draft, earlier, grant, KeyChange::Renewal(grant.application.clone(), grant.expires_at))
}

/// After the sub-key `earlier` was renewed as `grant`: tells the live keys below it of its own end.
pub(super) fn pass_down_own_end(
    draft: &mut Draft<'_>,
    earlier: &Grant,
    grant: &Grant,
    root_end: Timestamp,
) -> Result<()> {
    match own_end(grant).filter(|end| Some(*end) != own_end(earlier)) {
        Some(own_end) => {
            pass_down_end(draft, earlier, grant, KeyChange::AncestorEnd { ancestor: grant.id, own_end, root_end })
        }
        None => Ok(()),
    }
}

/// Orders `change`, which follows from the new end of `grant`, for the live keys below it.
fn pass_down_end(draft: &mut Draft<'_>, earlier: &Grant, grant: &Grant, change: KeyChange) -> Result<()> {
    let below = Keyrings::revise(draft, grant.wallet, |Keyrings { delegated, .. }| {
        let below = delegated.below([grant.id]);
        for key in delegated.keys.iter_mut().filter(|key| key.grant_id == grant.id || below.contains(&key.grant_id)) {
            let has_own_end = key.grant_id != grant.id && key.expires_at < earlier.expires_at;
            key.expires_at = if has_own_end { key.expires_at.min(grant.expires_at) } else { grant.expires_at };
        }
        below
    })?;
    approvals::cut_to_the_end_of(draft, grant, &below)?;
    orders::give(draft, grant.wallet, change, below)
}

/// The own end of each sub-key in `lineage`, by its id.
pub(super) fn own_ends<'a>(lineage: impl Iterator<Item = &'a Grant>) -> Vec<(u64, Timestamp)> {
    let mut ends: Vec<_> = lineage.filter_map(|grant| Some((grant.id, own_end(grant)?))).collect();
    ends.sort_unstable();
    ends
}

fn own_end(grant: &Grant) -> Option<Timestamp> {
    grant.delegation.as_ref().map(|delegation| delegation.expires_at)
}

/// After `grant` was rotated: its wallet's list and its live children learn its new address.
pub(super) fn pass_down_address(draft: &mut Draft<'_>, grant: &Grant) -> Result<()> {
    set_summaries(draft, grant.wallet, &BTreeMap::from([(grant.id, grant.summary())]))?;
    let sub_keys = Keyrings::live(draft, grant.wallet)?.delegated.keys;
    let children = sub_keys.iter().filter(|key| key.parent == grant.id).map(|key| key.grant_id).collect();
    orders::give(draft, grant.wallet, KeyChange::ParentKey(grant.session_key), children)
}
