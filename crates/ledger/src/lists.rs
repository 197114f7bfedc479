//! The ordered lists that queries page through. A store keeps them without knowing what they mean.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Address, Digest, Symbol, Timestamp,
    methods::{AppStatus, ApprovalStatus, HoldStatus, Page, Sort, TransactionType, WithdrawalStatus},
};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum List {
    /// Every grant that a wallet has made.
    Grants(Address),
    /// Live grants, by expiry.
    ExpiringGrants,
    /// The entries that a wallet or its keys signed.
    Requests(Address),
    /// Movements, in the finest slices that a query can ask for. A wider query merges them.
    Movements(Party, Symbol, TransactionType),
    /// One participant's app sessions, or everyone's.
    AppSessions(Option<Address>, AppStatus),
    /// A wallet's holds, as payer or payee.
    Holds(Address, HoldStatus),
    /// Pending holds, by expiry.
    ExpiringHolds,
    /// The movements that one grant paid.
    PaidBy(u64),
    /// Movements under one reference: all of them, or those that one wallet received. The payer's own are found by the
    /// record of the reference.
    Referenced(Party, String),
    /// What left the escrows of a wallet's withdrawals for the chain.
    Payouts(Address, Symbol),
    /// Deposits and payouts through the vault, by block.
    OnChain,
    Withdrawals(Address, WithdrawalStatus),
    /// Pending withdrawals, by deadline.
    LapsingWithdrawals,
    Approvals(Address, ApprovalStatus),
    /// Pending approvals, by expiry.
    ExpiringApprovals,
    /// One grant of each wallet that has [orders](crate::records::KeyOrders) to be carried out.
    OpenOrders,
    /// The movements that are on one grant's account although it did not sign them: returns, refunds, payouts and approved payments.
    OnAccountOf(u64),
    /// The entries that set the ledger's time back, each ranked by the time that it set.
    TimeResets,
}

/// Whose movements a list holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Party {
    Everyone,
    Wallet(Address),
    /// Those between one pot and one wallet.
    Pot(Digest, Address),
}

impl List {
    /// Whether items only ever join at the end and never leave, which lets a store pack them.
    pub fn is_append_only(&self) -> bool {
        use List::{Grants, Movements, PaidBy, Payouts, Referenced, Requests};
        matches!(self, Grants(_) | Requests(_) | Movements(..) | PaidBy(_) | Referenced(..) | Payouts(..))
    }
}

/// A list sorts by rank, and then by id. The rank is 0 except in lists by time or by block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Item {
    pub rank: u64,
    pub id: u64,
}

impl Item {
    pub const FIRST: Self = Self { rank: 0, id: 0 };
    pub const LAST: Self = Self { rank: u64::MAX, id: u64::MAX };

    /// Every item of these ranks.
    pub(crate) fn ranked(ranks: RangeInclusive<u64>) -> RangeInclusive<Self> {
        Self { rank: *ranks.start(), ..Self::FIRST }..=Self { rank: *ranks.end(), ..Self::LAST }
    }

    pub fn new(id: u64) -> Self {
        Self { rank: 0, id }
    }

    pub(crate) fn due(at: Timestamp, id: u64) -> Self {
        Self { rank: at.as_millis(), id }
    }
}

/// An item joins a list, or leaves it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    pub list: List,
    pub item: Item,
    pub present: bool,
}

/// One page of the union of `lists`, each of which already runs in the page's order. Repeats count once.
pub fn paginate<E>(lists: Vec<impl Iterator<Item = Result<Item, E>>>, page: Page) -> Result<Vec<Item>, E> {
    let mut fronts = Vec::new();
    for mut rest in lists {
        fronts.extend(rest.next().transpose()?.map(|front| (front, rest)));
    }
    let mut items = Vec::new();
    let mut to_skip = page.offset;
    let mut previous = None;
    while items.len() < page.limit {
        let candidates = fronts.iter().map(|(front, _)| *front).zip(0..);
        let next = if page.sort == Sort::Ascending { candidates.min() } else { candidates.max() };
        let Some((item, source)) = next else { break };
        match fronts[source].1.next().transpose()? {
            Some(front) => fronts[source].0 = front,
            None => drop(fronts.swap_remove(source)),
        }
        if previous.replace(item) != Some(item) {
            match to_skip.checked_sub(1) {
                Some(fewer) => to_skip = fewer,
                None => items.push(item),
            }
        }
    }
    Ok(items)
}
