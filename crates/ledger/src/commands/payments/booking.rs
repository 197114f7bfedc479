//! The operator's deposits and withdrawals.

use valetkey_protocol::{
    Operator, Result,
    methods::{AdminCredit, AdminDebit, Allocation, Booked, Method, TransactionType},
};

use super::{
    payee::check_has_key,
    reference::{Verdict, repeat_or_book},
    terms::PaymentTerms,
};
use crate::{
    AdminChange,
    draft::Draft,
    money::{Backing, Outflow},
    queries::transaction,
};

impl AdminChange for AdminCredit {
    fn decide(&self, operator: Operator, draft: &mut Draft<'_>) -> Result<Booked> {
        let Self { wallet, asset, amount, reference } = self;
        let terms = PaymentTerms::Credit(*wallet, asset, *amount);
        if let Verdict::Repeat(first) = repeat_or_book(draft, operator, *wallet, reference, &terms)? {
            return Ok(first);
        }
        check_has_key(draft.rules, "wallet", *wallet)?;
        if let Some(backing) = Backing::of(draft, draft.rules, asset)? {
            backing.check_covers(*amount).map_err(|refusal| refusal.and("only what is spare can be credited"))?;
        }
        let deposit = draft.deposit(*wallet, asset, *amount)?;
        Ok(Booked { transaction: transaction(draft, &deposit, draft.now)? })
    }
}

impl AdminChange for AdminDebit {
    fn decide(&self, operator: Operator, draft: &mut Draft<'_>) -> Result<Booked> {
        let Self { wallet, asset, amount, reference } = self;
        let terms = PaymentTerms::Debit(*wallet, asset, *amount);
        let authority = match repeat_or_book(draft, operator, *wallet, reference, &terms)? {
            Verdict::Repeat(first) => return Ok(first),
            Verdict::New(authority) => authority,
        };
        let to = Outflow { method: Self::NAME, account: draft.rules.context.broker.into(), recipients: &[] };
        let sum = Allocation::new(*amount, asset.as_str());
        let withdrawal = draft.pay(&authority, TransactionType::Withdrawal, to, &[sum])?;
        Ok(Booked { transaction: transaction(draft, &withdrawal[0], draft.now)? })
    }
}
