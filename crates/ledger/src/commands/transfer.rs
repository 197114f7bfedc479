use valetkey_protocol::{
    Address, Operation, Reason, Result, Signatures, excerpt,
    methods::{Allocation, TransactionType, Transactions, Transfer},
};

use super::{
    SignedChange,
    reference::{Terms, name_reference},
};
use crate::{
    State,
    authority::Authority,
    draft::Draft,
    money::Destination,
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
        if let Some(reference) = &self.reference {
            let terms = Terms::of_allocations(payee, &self.allocations);
            let first = draft.first_result(claim.wallet(), reference, &terms);
            if let Some(first) = first.map_err(|refusal| claim.conceal(refusal, draft.now))? {
                return Ok(first);
            }
        }
        let authority = draft.admit(claim)?;
        authority.permit(&[Operation::Transfer])?;
        pay(draft, &authority, payee, &self.allocations)
    }
}

pub(super) fn check_payee(payer: Address, payee: Address) -> Result<()> {
    if payee == payer {
        return Err(Reason::SelfTransfer.because(format_args!("{payee} is the paying wallet")));
    }
    Ok(())
}

pub(super) fn pay(
    draft: &mut Draft<'_>,
    authority: &Authority,
    payee: Address,
    sums: &[Allocation],
) -> Result<Transactions> {
    let to = Destination { account: payee.into(), recipients: &[payee] };
    let movements = draft.pay(authority, TransactionType::Transfer, to, sums)?;
    let transactions = movements.iter().map(|movement| transaction(draft, movement, draft.now));
    Ok(Transactions { transactions: transactions.collect::<Result<_>>()? })
}

fn tagged(state: &dyn State, tag: &str) -> Result<Address> {
    let unknown = || Reason::UnknownUserTag.because(format_args!("no wallet has the tag {:?}", excerpt(tag)));
    let found = state.get::<Tag>(excerpt(tag).to_ascii_uppercase())?;
    found.map(|found| found.wallet).ok_or_else(|| unknown().at("destination_user_tag"))
}
