//! A movement as each of its wallets has it in its account.

use valetkey_protocol::{
    Address, Amount, Change,
    methods::{ApprovePayment, Method, PaymentKind, Refund, TransactionType},
};

use crate::{
    Entry, Movement,
    movement_references::Purpose,
    records::{Key, Record, Refunds},
};

/// What a movement was for one wallet.
#[derive(Clone, Debug)]
pub(crate) struct Side {
    pub(crate) wallet: Address,
    pub(crate) kind: PaymentKind,
    pub(crate) counterparty: Option<Address>,
    /// The wallet's key on whose account it was.
    pub(crate) key: Option<KeyTrace>,
}

/// What leads to a grant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyTrace {
    Grant(u64),
    /// Format 1 kept only this.
    Address(Address),
    /// The grant asked for this approval.
    Approval(u64),
}

impl KeyTrace {
    /// The record that it names.
    pub(crate) fn key(self) -> Key {
        match self {
            Self::Grant(id) => Key::Grant(id),
            Self::Address(address) => Key::SessionKey(address),
            Self::Approval(id) => Key::Approval(id),
        }
    }
}

impl Movement {
    /// What it does to the balance of `wallet`.
    pub(crate) fn change_for(&self, wallet: Address) -> Change {
        if self.from == wallet.into() {
            Change::fall(self.amount)
        } else {
            Change::rise(if self.to == wallet.into() { self.amount } else { Amount::ZERO })
        }
    }

    pub(crate) fn signer(&self) -> Option<KeyTrace> {
        self.grant_id.map(KeyTrace::Grant).or(self.session_key.map(KeyTrace::Address))
    }
}

impl Entry {
    /// The one or two sides of one of its movements. Neither the broker nor an escrow nor a pot has one.
    pub(crate) fn sides(&self, movement: &Movement) -> impl Iterator<Item = Side> + use<> {
        use PaymentKind as Kind;
        let side =
            |wallet: Option<Address>, kind, counterparty, key| Some(Side { wallet: wallet?, kind, counterparty, key });
        let from = movement.from.wallet();
        let to = movement.to.wallet();
        let refunds = self.refunds();
        let transfer = if refunds.is_some() { Kind::Refund } else { Kind::Payment };
        let key_that_had_paid = refunds.and_then(|it| it.grant_id).map(KeyTrace::Grant);
        let payee =
            side(to, transfer.clone(), from, key_that_had_paid).filter(|_| movement.kind == TransactionType::Transfer);

        let first = match (movement.kind, movement.escrow().and_then(|_| self.purpose_of(movement))) {
            (kind, Some(Purpose::Hold(hold))) => {
                let maker = hold.grant_id.map(KeyTrace::Grant);
                if kind == TransactionType::EscrowLock {
                    side(from, Kind::Hold, Some(hold.payee), maker)
                } else if to == Some(hold.payer) {
                    side(to, Kind::HoldReturn, Some(hold.payee), maker)
                } else {
                    side(to, Kind::HoldSettlement, Some(hold.payer), None)
                }
            }
            (kind, Some(Purpose::Withdrawal(it))) => {
                let kind = if kind == TransactionType::EscrowLock {
                    Kind::Withdrawal
                } else if kind == TransactionType::EscrowUnlock {
                    Kind::WithdrawalReturn
                } else {
                    Kind::WithdrawalPaid
                };
                side(Some(it.wallet()), kind, Some(it.voucher.to), it.grant_id.map(KeyTrace::Grant))
            }
            (TransactionType::Transfer, _) if self.method == ApprovePayment::NAME => {
                side(from, Kind::ApprovedPayment, to, self.approval().map(KeyTrace::Approval))
            }
            (TransactionType::Transfer, _) => side(from, transfer, to, movement.signer()),
            (TransactionType::AppDeposit, _) => side(from, Kind::Stake, None, movement.signer()),
            (TransactionType::AppWithdrawal, _) => side(to, Kind::StakeReturn, None, None),
            (TransactionType::Deposit, _) => side(to, Kind::Deposit, None, None),
            (TransactionType::Withdrawal, _) => side(from, Kind::OperatorDebit, None, None),
            // The model test finds a new type that has no row here, as its wallet's rows would not add up.
            _ => None,
        };
        first.into_iter().chain(payee)
    }

    /// If it is a refund: all those of its payment, up to this one.
    pub(crate) fn refunds(&self) -> Option<&Refunds> {
        let records = if self.method == Refund::NAME { &self.records[..] } else { &[] };
        records.iter().find_map(|record| if let Record::Refunds(refunds) = record { Some(&**refunds) } else { None })
    }

    /// The id of the one approval that it changes.
    fn approval(&self) -> Option<u64> {
        let mut changed = self.records.iter().map(Record::key).chain(self.amendments.iter().map(|it| it.key().clone()));
        changed.find_map(|key| if let Key::Approval(id) = key { Some(id) } else { None })
    }
}
