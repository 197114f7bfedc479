//! What a movement was for, who may know that, and the lists that find it by that.

use valetkey_protocol::{
    Address,
    methods::{Method, TransactionType, TransferBatch},
};

use crate::{
    Entry, Item, List, Listing, Movement, Party,
    records::{Hold, Key, Record, Reference, Withdrawal, escrow_id, plain_record},
};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Purpose<'a> {
    Hold(&'a Hold),
    Withdrawal(&'a Withdrawal),
    /// A transfer or an operator's booking that has a reference.
    Named(&'a Reference),
}

impl<'a> Purpose<'a> {
    pub(crate) fn reference(self) -> &'a str {
        match self {
            Self::Hold(hold) => &hold.reference,
            Self::Withdrawal(withdrawal) => &withdrawal.reference,
            Self::Named(reference) => &reference.text,
        }
    }

    /// Who chose the reference.
    pub(crate) fn author(self) -> Address {
        match self {
            Self::Hold(hold) => hold.payer,
            Self::Withdrawal(withdrawal) => withdrawal.wallet(),
            Self::Named(reference) => reference.owner,
        }
    }
}

impl Entry {
    /// The reference of one of its movements, whoever chose that.
    pub fn reference_of(&self, movement: &Movement) -> Option<&str> {
        self.purpose_of(movement).map(Purpose::reference)
    }

    /// The address on the chain that one of its movements is for, if that belongs to a withdrawal.
    pub fn recipient_of(&self, movement: &Movement) -> Option<Address> {
        match self.purpose_of(movement)? {
            Purpose::Withdrawal(withdrawal) => Some(withdrawal.voucher.to),
            Purpose::Hold(_) | Purpose::Named(_) => None,
        }
    }

    /// It reads only small records, which an entry has as it is stored.
    pub(crate) fn purpose_of(&self, movement: &Movement) -> Option<Purpose<'_>> {
        let at = |key: Key| self.records.binary_search_by_key(&key, Record::key).ok().map(|at| &self.records[at]);
        let record = match movement.escrow().and_then(escrow_id) {
            Some(id) => at(Key::Hold(id)).or_else(|| at(Key::Withdrawal(id))),
            None if movement.origin.is_some() => None,
            None => self.records.iter().rfind(|record| matches!(record, Record::Reference(_))),
        };
        match record? {
            Record::Hold(hold) => Some(Purpose::Hold(hold)),
            Record::Withdrawal(withdrawal) => Some(Purpose::Withdrawal(withdrawal)),
            Record::Reference(reference) => Some(Purpose::Named(reference)),
            Record::AssetTerms(_)
            | Record::Wallet(_)
            | Record::Balances(_)
            | Record::Grant(_)
            | Record::AppSession(_)
            | Record::Approval(_)
            | Record::KeyOrders(_)
            | Record::WalletLimits(_)
            | plain_record!() => None,
        }
    }

    /// The wallet that is shown the reference for being at the receiving end. A payer in format 1 could count on a
    /// transfer's reference being private, and an operator still can.
    pub(crate) fn informed_receiver(&self, movement: &Movement, purpose: Purpose<'_>) -> Option<Address> {
        match (movement.kind, purpose) {
            (TransactionType::Withdrawal, Purpose::Withdrawal(withdrawal)) => Some(withdrawal.wallet()),
            (TransactionType::EscrowUnlock, _) => movement.to.wallet(),
            (TransactionType::Transfer, _) if self.lists_payments => movement.to.wallet(),
            _ => None,
        }
    }

    fn is_first_batch(&self) -> bool {
        self.method == TransferBatch::NAME && self.records.iter().rev().any(|it| matches!(it, Record::FirstBatch(_)))
    }

    pub(crate) fn payment_listings(&self, movement: &Movement) -> Vec<Listing> {
        let mut lists: Vec<List> = movement.grant_id.map(List::PaidBy).into_iter().collect();
        if let Some(purpose) = self.purpose_of(movement) {
            let receiver = self.informed_receiver(movement, purpose).filter(|_| !self.is_first_batch());
            let parties = [Some(Party::Everyone), receiver.map(Party::Wallet)];
            lists.extend(parties.into_iter().flatten().map(|it| List::Referenced(it, purpose.reference().to_owned())));
            if let (TransactionType::Withdrawal, Purpose::Withdrawal(withdrawal)) = (movement.kind, purpose) {
                lists.push(List::Payouts(withdrawal.wallet(), movement.asset.clone()));
            }
        }
        let by_block = movement.origin.map(|origin| (List::OnChain, Item { rank: origin.block, id: movement.id }));
        let by_id = lists.into_iter().map(|list| (list, Item::new(movement.id)));
        by_id.chain(by_block).map(|(list, item)| Listing { list, item, present: true }).collect()
    }
}
