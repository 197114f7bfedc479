use valetkey_protocol::{
    Operation, Reason, Result, Signatures,
    methods::{TransactionType, Transactions, Transfer},
};

use super::SignedChange;
use crate::{draft::Draft, queries::transaction, records::Key};

impl SignedChange for Transfer {
    fn names(&self, _: &Signatures, records: &mut Vec<Key>) {
        records.push(Key::Balances(self.destination));
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Transactions> {
        let claim = draft.claim(signatures)?;
        let payee = self.destination;
        if payee == claim.wallet() {
            return Err(Reason::SelfTransfer.because(format_args!("{payee} is the paying wallet")));
        }
        let authority = draft.admit(claim)?;
        authority.permit(&[Operation::Transfer])?;
        let movements = draft.pay(&authority, TransactionType::Transfer, payee, &self.allocations)?;
        let transactions = movements.iter().map(|movement| transaction(draft, movement, draft.now));
        Ok(Transactions { transactions: transactions.collect::<Result<_>>()? })
    }
}
