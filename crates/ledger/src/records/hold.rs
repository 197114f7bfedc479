use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Account, Address, Amount, Bookkeeper, Symbol, Timestamp,
    methods::{HoldInfo, HoldStatus},
};

use super::escrow::escrow_account;
use crate::{Item, List};

/// Funds and allowance that are reserved for a payee, and resolve once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hold {
    /// The number of the entry that made it.
    pub id: u64,
    pub payer: Address,
    pub payee: Address,
    pub grant_id: Option<u64>,
    pub session_key: Option<Address>,
    pub asset: Symbol,
    pub ledger: Bookkeeper,
    pub amount: Amount,
    pub settled: Amount,
    pub status: HoldStatus,
    pub reference: String,
    pub expires_at: Timestamp,
    pub created_at: Timestamp,
    /// The payee's session key, if one settled or released it.
    #[serde(default)]
    pub resolved_by: Option<Address>,
}

impl Hold {
    /// Where its money waits.
    pub fn account(&self) -> Account {
        escrow_account(self.id)
    }

    /// What is in that account.
    pub fn locked(&self) -> Amount {
        if self.status == HoldStatus::Pending && self.ledger == Bookkeeper::Broker { self.amount } else { Amount::ZERO }
    }

    pub(crate) fn is_due(&self, now: Timestamp) -> bool {
        self.status == HoldStatus::Pending && self.expires_at <= now
    }

    pub fn info(&self) -> HoldInfo {
        let Self {
            id,
            payer,
            payee,
            session_key,
            asset,
            amount,
            settled,
            status,
            reference,
            expires_at,
            created_at,
            ..
        } = self.clone();
        HoldInfo { id, payer, payee, session_key, asset, amount, settled, status, reference, expires_at, created_at }
    }

    pub(super) fn memberships(&self) -> Vec<(List, Item)> {
        let expiring =
            (self.status == HoldStatus::Pending).then(|| (List::ExpiringHolds, Item::due(self.expires_at, self.id)));
        let listed = [self.payer, self.payee].map(|wallet| (List::Holds(wallet, self.status), Item::new(self.id)));
        listed.into_iter().chain(expiring).collect()
    }
}
