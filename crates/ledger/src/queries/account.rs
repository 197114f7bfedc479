//! What each payment of a page was for one wallet, and what it left that wallet with.

use std::{collections::BTreeSet, sync::Arc};

use valetkey_protocol::{Address, Amount, Result, methods::Payment};

use crate::{
    Entry, Movement, State,
    damage::damaged,
    records::{ClosingBalances, Grant, Key},
    sides::Side,
};

/// The records that [`fill_in`] reads first.
pub(super) fn needs(wallet: Address, movements: &[(Movement, Arc<Entry>)]) -> Vec<Key> {
    let mut keys = BTreeSet::from([Key::KeyOrders(wallet)]);
    for (movement, entry) in movements {
        keys.extend(side_of(wallet, movement, entry).and_then(|side| side.key).map(|trace| trace.key()));
        keys.extend(entry.balances_of(wallet).is_none().then_some(Key::ClosingBalances((entry.number, wallet))));
    }
    Vec::from_iter(keys)
}

/// `payments` has a row for each of `movements`.
pub(super) fn fill_in(
    state: &dyn State,
    wallet: Address,
    movements: &[(Movement, Arc<Entry>)],
    payments: &mut [Payment],
) -> Result<()> {
    let mut grant_ids = Vec::new();
    for ((movement, entry), payment) in movements.iter().zip(&mut *payments) {
        let side = side_of(wallet, movement, entry);
        grant_ids.push(side.as_ref().and_then(|side| side.key).map(|trace| trace.grant_id(state)).transpose()?);
        if let Some(Side { kind, counterparty, .. }) = side {
            payment.kind = Some(kind);
            payment.change = Some(movement.change_for(wallet));
            payment.balance = balance_after(state, wallet, movement, entry)?;
            payment.counterparty = counterparty;
        }
    }

    let distinct = BTreeSet::from_iter(grant_ids.iter().copied().flatten());
    let grants = state.require_all::<Grant>(&Vec::from_iter(distinct))?;
    for (payment, id) in payments.iter_mut().zip(grant_ids) {
        payment.key = grants.iter().find(|grant| Some(grant.id) == id).map(|grant| grant.label());
    }
    Ok(())
}

fn side_of(wallet: Address, movement: &Movement, entry: &Entry) -> Option<Side> {
    entry.sides(movement).find(|side| side.wallet == wallet)
}

/// It works back from the entry's end. `None` if that is not known, since an earlier entry was damaged at the upgrade.
fn balance_after(state: &dyn State, wallet: Address, movement: &Movement, entry: &Entry) -> Result<Option<Amount>> {
    let asset = &movement.asset;
    let closing = match entry.balances_of(wallet) {
        Some(balances) => Some(balances.amount(asset)),
        None => state.view::<ClosingBalances>((entry.number, wallet))?.and_then(|it| it.amounts.get(asset).copied()),
    };
    let mut later = entry.movements.iter().rev().take_while(|it| it.id > movement.id).filter(|it| it.asset == *asset);
    let undo = |closing| later.try_fold(closing, |balance, it| (-it.change_for(wallet)).apply_to(balance));
    closing.map(undo).map(|balance| balance.ok_or_else(|| damaged("a balance was below zero"))).transpose()
}
