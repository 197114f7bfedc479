//! Giving [orders](KeyOrders) for a wallet's keys, and carrying them out.

use std::sync::Arc;

use valetkey_protocol::{Address, Limits, Reason, Result};

use crate::{
    State,
    commands::approvals,
    damage::damaged,
    draft::Draft,
    meter::Step,
    records::{Grant, Key, KeyChange, KeyOrders, Stored, SubKeyring},
};

const RETRY_AFTER_MS: u64 = 250;

/// Puts `change` in force for `grants`. As many as make one step are rewritten at once.
pub(super) fn give(draft: &mut Draft<'_>, wallet: Address, change: KeyChange, grants: Vec<u64>) -> Result<()> {
    if grants.is_empty() {
        return Ok(());
    }
    let count = grants.len();
    let left = revise(draft, wallet, |draft, orders| {
        orders.add(change, grants);
        take_step(draft, orders)
    })?;
    draft.meter().leave_keys(left.min(count));
    Ok(())
}

/// Takes the next step, and gives how many changes are left after it.
pub(in crate::commands) fn carry_on(draft: &mut Draft<'_>, wallet: Address) -> Result<usize> {
    revise(draft, wallet, take_step)
}

/// Call it before a grant is renewed, or an order that came earlier would undo that.
pub(in crate::commands) fn finish_for(draft: &mut Draft<'_>, grant: &Grant) -> Result<()> {
    revise(draft, grant.wallet, |draft, orders| carry_out(draft, orders, grant.id)).map(drop)
}

/// Refuses one more key to a wallet that ends them faster than they are rewritten.
pub(super) fn check_keeping_up(draft: &Draft<'_>, wallet: Address) -> Result<()> {
    let most = 2 * (draft.rules.context.limits.live_keys + Limits::SUB_KEYS_OF_A_WALLET);
    if draft.state().view::<KeyOrders>(wallet)?.is_some_and(|orders| orders.waiting().count() > most) {
        let hint = format_args!("over {most} changes to this wallet's keys are still being written; wait a moment");
        return Err(Reason::RateLimited.because(hint).with(|it| it.retry_after_ms = Some(RETRY_AFTER_MS)));
    }
    Ok(())
}

/// The record is written only if `work` leaves it changed, so most wallets never have one.
fn revise(
    draft: &mut Draft<'_>,
    wallet: Address,
    work: impl FnOnce(&mut Draft<'_>, &mut KeyOrders) -> Result<()>,
) -> Result<usize> {
    let before = draft.state().view(wallet)?.unwrap_or_else(|| Arc::new(KeyOrders::none(wallet)));
    let mut orders = KeyOrders::clone(&before);
    work(draft, &mut orders)?;
    let left = orders.waiting().count();
    if orders != *before {
        draft.put(orders);
    }
    Ok(left)
}

fn take_step(draft: &mut Draft<'_>, orders: &mut KeyOrders) -> Result<()> {
    let ids: Vec<u64> = orders.waiting().collect();
    in_one_step(draft, &ids, |draft, id| carry_out(draft, orders, id))
}

/// Does `work` for as many of `grants` as make one step.
pub(super) fn in_one_step(
    draft: &mut Draft<'_>,
    grants: &[u64],
    mut work: impl FnMut(&mut Draft<'_>, u64) -> Result<()>,
) -> Result<()> {
    let meter = draft.meter();
    let Step { keys, bytes } = meter.step().unwrap_or(Step { keys: usize::MAX, bytes: usize::MAX });
    let grants = &grants[..grants.len().min(keys)];
    draft.load_ahead(&grants.iter().copied().map(Key::Grant).collect::<Vec<_>>(), &[])?;
    let began_at = meter.work().bytes;
    grants.iter().take_while(|_| meter.work().bytes - began_at < bytes).try_for_each(|&id| work(draft, id))
}

fn carry_out(draft: &mut Draft<'_>, orders: &mut KeyOrders, id: u64) -> Result<()> {
    if orders.changes_to(id).next().is_none() {
        return Ok(());
    }
    let stored = draft.record(&Key::Grant(id))?.and_then(Grant::from_record);
    let stored = stored.ok_or_else(|| damaged(format_args!("grant {id} is missing")))?;
    let grant = orders.apply_to_grant(stored.clone());
    if orders.ends(id) {
        approvals::expire_those_of(draft, &grant)?;
    }
    if orders.changes_to(id).any(KeyChange::moves_the_end) {
        correct_expiry(draft, &grant)?;
    }
    orders.strike(id);
    if grant != stored {
        draft.put(Arc::unwrap_or_clone(grant));
    }
    Ok(())
}

/// A renewal does not know each sub-key's own end, and takes it to last as long as the renewed key.
fn correct_expiry(draft: &mut Draft<'_>, grant: &Grant) -> Result<()> {
    let Some(sub_keys) = draft.state().view::<SubKeyring>(grant.wallet)? else { return Ok(()) };
    let position = sub_keys.keys.iter().position(|key| key.grant_id == grant.id && key.expires_at != grant.expires_at);
    if let Some(position) = position {
        let mut sub_keys = Arc::unwrap_or_clone(sub_keys);
        sub_keys.keys[position].expires_at = grant.expires_at;
        draft.put(sub_keys);
    }
    Ok(())
}
