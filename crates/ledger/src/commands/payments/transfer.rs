use valetkey_protocol::{
    Address, Operation, Reason, Result, Signatures, excerpt,
    methods::{Allocation, Method, TransactionType, Transactions, Transfer},
};

use super::{
    payee::{check_has_key, check_payee},
    reference::{Payers, Verdict, name_reference, repeat_or_admit},
    terms::PaymentTerms,
};
use crate::{
    SignedChange, State,
    authority::Authority,
    draft::Draft,
    money::Outflow,
    queries::transaction,
    records::{Key, Tag},
};

impl SignedChange for Transfer {
    fn names(&self, signatures: &Signatures, records: &mut Vec<Key>) {
        self.reference.iter().for_each(|reference| name_reference(signatures, reference, records));
        records.extend(self.destination.into_iter().flat_map(|payee| [Key::Balances(payee), Key::Wallet(payee)]));
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Transactions> {
        let claim = draft.claim(signatures)?;
        let payee = self
            .destination
            .map_or_else(|| tagged(draft, self.destination_user_tag.as_deref().unwrap_or_default()), Ok)?;
        check_payee(claim.wallet(), payee)?;
        let authority = match &self.reference {
            Some(reference) => {
                let terms = PaymentTerms::of_allocations(payee, &self.allocations);
                match repeat_or_admit(draft, claim, reference, &terms, Payers::Members)? {
                    Verdict::Repeat(first) => return Ok(first),
                    Verdict::New(authority) => authority,
                }
            }
            None => draft.admit(claim)?,
        };
        authority.permit(&[Operation::Transfer])?;
        pay(draft, &authority, payee, &self.allocations)
    }
}

pub(in crate::commands) fn pay(
    draft: &mut Draft<'_>,
    authority: &Authority,
    payee: Address,
    sums: &[Allocation],
) -> Result<Transactions> {
    check_has_key(draft.rules, "destination", payee)?;
    let to = Outflow { method: Transfer::NAME, account: payee.into(), recipients: &[payee] };
    let movements = draft.pay(authority, TransactionType::Transfer, to, sums)?;
    let transactions = movements.iter().map(|movement| transaction(draft, movement, draft.now));
    Ok(Transactions { transactions: transactions.collect::<Result<_>>()? })
}

fn tagged(state: &dyn State, tag: &str) -> Result<Address> {
    let unknown = || Reason::UnknownUserTag.because(format_args!("no wallet has the tag {:?}", excerpt(tag)));
    let found = state.get::<Tag>(excerpt(tag).to_ascii_uppercase())?;
    found.map(|found| found.wallet).ok_or_else(|| unknown().at("destination_user_tag"))
}
