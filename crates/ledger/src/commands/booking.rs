//! The operator's deposits and withdrawals.

use valetkey_protocol::{
    Operator, Result,
    methods::{AdminCredit, AdminDebit, Allocation, Booked, TransactionType},
};

use super::{AdminChange, reference::Terms};
use crate::{
    authority::Authority,
    draft::Draft,
    money::{Backing, Destination},
    queries::transaction,
};

impl AdminChange for AdminCredit {
    fn decide(&self, _: Operator, draft: &mut Draft<'_>) -> Result<Booked> {
        let Self { wallet, asset, amount, reference } = self;
        if let Some(first) =
            draft.first_result(draft.rules.context.broker, reference, &Terms::Booking(*wallet, asset, *amount))?
        {
            return Ok(first);
        }
        if let Some(backing) = Backing::of(draft, draft.rules, asset)? {
            backing.check_covers(*amount).map_err(|refusal| refusal.and("only what is spare can be credited"))?;
        }
        let deposit = draft.deposit(*wallet, asset, *amount)?;
        Ok(Booked { transaction: transaction(draft, &deposit, draft.now)? })
    }
}

impl AdminChange for AdminDebit {
    fn decide(&self, operator: Operator, draft: &mut Draft<'_>) -> Result<Booked> {
        let (Self { wallet, asset, amount, reference }, broker) = (self, draft.rules.context.broker);
        if let Some(first) = draft.first_result(broker, reference, &Terms::Booking(*wallet, asset, *amount))? {
            return Ok(first);
        }
        let (authority, sum) = (Authority::of_operator(operator, *wallet), Allocation::new(*amount, asset.as_str()));
        let to = Destination { account: broker.into(), recipients: &[] };
        let withdrawal = draft.pay(&authority, TransactionType::Withdrawal, to, &[sum])?;
        Ok(Booked { transaction: transaction(draft, &withdrawal[0], draft.now)? })
    }
}
