use valetkey_protocol::{
    Operation, Result, Signatures,
    methods::{Transactions, TransferBatch},
};

use super::{
    payee::{check_has_key, check_payee},
    reference::{Payers, Verdict, name_reference, repeat_or_admit},
    terms::PaymentTerms,
};
use crate::{
    SignedChange,
    draft::Draft,
    queries::transaction,
    records::{FirstBatch, Key},
};

impl SignedChange for TransferBatch {
    fn names(&self, signatures: &Signatures, records: &mut Vec<Key>) {
        name_reference(signatures, &self.reference, records);
        records.push(Key::FirstBatch(self.reference.clone()));
        records
            .extend(self.transfers.iter().flat_map(|it| [Key::Balances(it.destination), Key::Wallet(it.destination)]));
    }

    fn requests(&self) -> usize {
        self.transfers.len()
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Transactions> {
        let claim = draft.claim(signatures)?;
        for (position, item) in self.transfers.iter().enumerate() {
            check_payee(claim.wallet(), item.destination)
                .map_err(|refusal| refusal.at(&format!("transfers[{position}].destination")))?;
        }
        let terms = PaymentTerms::of_batch(&self.transfers);
        let authority = match repeat_or_admit(draft, claim, &self.reference, &terms, Payers::Members)? {
            Verdict::Repeat(first) => return Ok(first),
            Verdict::New(authority) => authority,
        };
        authority.permit(&[Operation::Transfer])?;
        for (position, item) in self.transfers.iter().enumerate() {
            check_has_key(draft.rules, format_args!("transfers[{position}].destination"), item.destination)?;
        }

        let movements = draft.pay_each(&authority, &self.transfers)?;
        if draft.state().view::<FirstBatch>(self.reference.clone())?.is_none() {
            draft.put(FirstBatch { reference: self.reference.clone(), entry: draft.head.next });
        }
        let transactions = movements.iter().map(|movement| transaction(draft, movement, draft.now));
        Ok(Transactions { transactions: transactions.collect::<Result<_>>()? })
    }
}
