use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Account, Address, Amount, Digest, Sign, Symbol, Timestamp,
    chain::{Redemption, Voucher},
    methods::{WithdrawalInfo, WithdrawalStatus},
};

use super::escrow::escrow_account;
use crate::{Item, List};

/// Funds that wait for the vault to pay a voucher, or for the voucher to run out. It resolves once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Withdrawal {
    /// The number of the entry that made it.
    pub id: u64,
    pub asset: Symbol,
    pub amount: Amount,
    pub reference: String,
    pub grant_id: Option<u64>,
    pub session_key: Option<Address>,
    pub chain_id: u64,
    pub vault: Address,
    /// Unsigned: no signature of the vault key's is ever stored.
    pub voucher: Voucher,
    pub status: WithdrawalStatus,
    pub created_at: Timestamp,
    pub tx_hash: Option<Digest>,
}

/// Finds the withdrawal of a voucher's id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VoucherId {
    pub id: Digest,
    pub withdrawal: u64,
}

impl Withdrawal {
    pub fn wallet(&self) -> Address {
        self.voucher.wallet
    }

    /// Where its money waits.
    pub fn account(&self) -> Account {
        escrow_account(self.id)
    }

    /// What is in that account.
    pub fn locked(&self) -> Amount {
        if self.is_pending() { self.amount } else { Amount::ZERO }
    }

    pub(crate) fn is_pending(&self) -> bool {
        self.status == WithdrawalStatus::Pending
    }

    pub(crate) fn has_terms_of(&self, redemption: &Redemption) -> bool {
        let Voucher { token, to, units, .. } = self.voucher;
        (token, to, units) == (redemption.token, redemption.to, redemption.units)
    }

    /// With a `vault_key`, a pending one has the transaction that pays it.
    pub fn info(&self, vault_key: Option<&dyn Sign>) -> WithdrawalInfo {
        let Self { id, asset, amount, reference, status, created_at, voucher, .. } = self.clone();
        let Voucher { wallet, to, deadline, .. } = voucher;
        let mut info = WithdrawalInfo::new(id, wallet, to, asset, amount, reference, status, deadline, created_at);
        info.session_key = self.session_key;
        info.tx_hash = self.tx_hash;
        info.transaction =
            vault_key.filter(|_| self.is_pending()).map(|key| voucher.transaction(self.chain_id, self.vault, key));
        info
    }

    pub(super) fn memberships(&self) -> Vec<(List, Item)> {
        let lapsing = self.is_pending().then(|| (List::LapsingWithdrawals, Item::due(self.voucher.deadline, self.id)));
        [(List::Withdrawals(self.wallet(), self.status), Item::new(self.id))].into_iter().chain(lapsing).collect()
    }
}
