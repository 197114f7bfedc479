//! Whose upkeep an item of a list is.

use valetkey_protocol::{Address, Result};

use crate::{
    List, State,
    records::{Approval, Grant, Hold, Stored, Withdrawal},
};

/// The wallet behind each of `ids`, which are items of `list`. It is `None` for one that cannot be read, and in a list
/// of which nothing falls due.
pub fn owners(state: &dyn State, list: &List, ids: &[u64]) -> Result<Vec<Option<Address>>> {
    match list {
        List::ExpiringGrants | List::OpenOrders => read(state, ids, |grant: &Grant| grant.wallet),
        List::ExpiringHolds => read(state, ids, |hold: &Hold| hold.payer),
        List::ExpiringApprovals => read(state, ids, |approval: &Approval| approval.wallet),
        List::LapsingWithdrawals => read(state, ids, Withdrawal::wallet),
        List::Grants(_)
        | List::Requests(_)
        | List::Movements(..)
        | List::AppSessions(..)
        | List::Holds(..)
        | List::PaidBy(_)
        | List::Referenced(..)
        | List::Payouts(..)
        | List::OnChain
        | List::OnAccountOf(_)
        | List::TimeResets
        | List::Withdrawals(..)
        | List::Approvals(..) => Ok(vec![None; ids.len()]),
    }
}

fn read<T: Stored<Id = u64>>(state: &dyn State, ids: &[u64], owner: fn(&T) -> Address) -> Result<Vec<Option<Address>>> {
    let keys: Vec<_> = ids.iter().map(|&id| T::key_for(id)).collect();
    state.load_ahead(&keys, &[])?;
    Ok(keys.iter().map(|key| Some(owner(&*T::from_record(state.record(key).ok()??)?))).collect())
}
