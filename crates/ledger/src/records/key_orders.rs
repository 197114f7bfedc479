use std::{mem::discriminant, sync::Arc};

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Timestamp, methods::ApprovalStatus};

use super::{Approval, Ending, Grant};
use crate::{Item, List};

/// Changes to a wallet's keys that are in force, but that their own records do not show yet.
///
/// One request can change thousands of keys, and no entry could hold them all. So it writes this, and later entries
/// carry it out a few keys at a time. Meanwhile [`view`](crate::State#method.view) applies it to whatever is read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KeyOrders {
    pub wallet: Address,
    /// Oldest first. No grant is in two of the same kind.
    pub(crate) orders: Vec<Order>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Order {
    change: KeyChange,
    /// In ascending order, and never empty.
    grants: Vec<u64>,
}

/// Applying one twice is the same as applying it once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum KeyChange {
    /// Its pending approvals expire too.
    End(Ending),
    Pause(bool),
    /// For sub-keys: their root has been given this application and this expiry.
    Renewal(String, Timestamp),
    /// For sub-keys: their parent has been rotated to this address.
    ParentKey(Address),
    /// For sub-keys: the sub-key `ancestor` has been given this own end. Their root then ended at `root_end`.
    AncestorEnd {
        ancestor: u64,
        own_end: Timestamp,
        root_end: Timestamp,
    },
}

impl KeyOrders {
    pub(crate) fn none(wallet: Address) -> Self {
        Self { wallet, orders: Vec::new() }
    }

    /// From when the grant `id` no longer holds, if it says so.
    pub fn cutoff(&self, id: u64) -> Option<Timestamp> {
        let mut by_root = None;
        let mut by_ancestors = Vec::new();
        for change in self.changes_to(id) {
            match *change {
                KeyChange::End(_) => return Some(Timestamp::default()),
                KeyChange::Renewal(_, root_end) => by_root = Some(root_end),
                KeyChange::AncestorEnd { own_end, root_end, .. } => {
                    by_root = Some(root_end);
                    by_ancestors.push(own_end);
                }
                KeyChange::Pause(_) | KeyChange::ParentKey(_) => {}
            }
        }
        by_ancestors.into_iter().chain(by_root).min()
    }

    /// Whether it says that the grant `id` has ended.
    pub(crate) fn ends(&self, id: u64) -> bool {
        self.changes_to(id).any(|change| matches!(change, KeyChange::End(_)))
    }

    /// The grants that have yet to be rewritten, once for each change.
    pub(crate) fn waiting(&self) -> impl Iterator<Item = u64> {
        self.orders.iter().flat_map(|order| order.grants.iter().copied())
    }

    pub(crate) fn changes_to(&self, id: u64) -> impl Iterator<Item = &KeyChange> {
        self.orders.iter().filter(move |order| order.grants.binary_search(&id).is_ok()).map(|order| &order.change)
    }

    /// For these grants it takes the place of any earlier change of its kind, so orders cannot pile up.
    pub(crate) fn add(&mut self, change: KeyChange, mut grants: Vec<u64>) {
        grants.sort_unstable();
        grants.dedup();
        for order in self.orders.iter_mut().filter(|order| order.change.is_of_a_kind_with(&change)) {
            order.grants.retain(|id| grants.binary_search(id).is_err());
        }
        self.orders.push(Order { change, grants });
        self.orders.retain(|order| !order.grants.is_empty());
    }

    /// The grant `id` now shows all of its changes.
    pub(crate) fn strike(&mut self, id: u64) {
        self.orders.retain_mut(|order| {
            if let Ok(position) = order.grants.binary_search(&id) {
                order.grants.remove(position);
            }
            !order.grants.is_empty()
        });
    }

    pub(crate) fn apply_to_grant(&self, mut grant: Arc<Grant>) -> Arc<Grant> {
        for change in self.changes_to(grant.id) {
            change.apply(Arc::make_mut(&mut grant));
        }
        grant
    }

    pub(crate) fn apply_to_approval(&self, mut approval: Arc<Approval>) -> Arc<Approval> {
        if approval.status == ApprovalStatus::Pending && self.ends(approval.grant_id) {
            Arc::make_mut(&mut approval).status = ApprovalStatus::Expired;
        }
        approval
    }

    /// A list holds ids, so the wallet is there by the grant that will be rewritten last.
    pub(super) fn memberships(&self) -> Vec<(List, Item)> {
        let last = self.orders.last().and_then(|order| order.grants.last());
        last.map(|&id| (List::OpenOrders, Item::new(id))).into_iter().collect()
    }
}

impl KeyChange {
    pub(crate) fn moves_the_end(&self) -> bool {
        matches!(self, Self::Renewal(..) | Self::AncestorEnd { .. })
    }

    /// Whether the later of the two leaves nothing of the earlier.
    fn is_of_a_kind_with(&self, other: &Self) -> bool {
        if let (Self::AncestorEnd { ancestor: one, .. }, Self::AncestorEnd { ancestor: another, .. }) = (self, other) {
            return one == another;
        }
        discriminant(self) == discriminant(other)
    }

    fn apply(&self, grant: &mut Grant) {
        match (self, &mut grant.delegation) {
            (Self::End(ending), _) => grant.ended = Some(*ending),
            (Self::Pause(paused), _) => grant.paused = *paused,
            (Self::Renewal(application, expires_at), Some(delegation)) => {
                grant.application.clone_from(application);
                grant.expires_at = delegation.end(*expires_at);
            }
            (&Self::AncestorEnd { ancestor, own_end, root_end }, Some(delegation)) => {
                delegation.ancestor_ends.retain(|(id, _)| *id != ancestor);
                delegation.ancestor_ends.push((ancestor, own_end));
                delegation.ancestor_ends.sort_unstable();
                grant.expires_at = delegation.end(root_end);
            }
            (Self::ParentKey(address), Some(delegation)) => delegation.parent_key = *address,
            (Self::Renewal(..) | Self::AncestorEnd { .. } | Self::ParentKey(_), None) => {}
        }
    }
}
