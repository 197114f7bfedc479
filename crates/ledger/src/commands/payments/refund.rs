//! A wallet gives back a payment that it has received.

use std::time::Duration;

use valetkey_protocol::{
    Address, Amount, Power, Reason, Refusal, Result, Signatures, Symbol, Timestamp,
    methods::{Allocation, PaymentKind, Refund, Transactions},
};

use super::{
    reference::{Payers, Verdict, name_reference, repeat_or_admit},
    terms::PaymentTerms,
    transfer,
};
use crate::{
    Entry, Movement, SignedChange, State,
    damage::damaged,
    draft::Draft,
    money::Spent,
    movement_references::Purpose,
    records::{AssetTerms, Key, Milestone, Occasion, Refunds},
    sides::KeyTrace,
};

/// A stolen key can then give back only a month's takings, however large its allowance.
const OLDEST_FOR_A_KEY: Duration = Duration::from_hours(30 * 24);

/// A payment, or the settlement of a hold, as its payee can refund it.
struct Received {
    payer: Address,
    asset: Symbol,
    amount: Amount,
    at: Timestamp,
    /// The payer's grant that was charged for it, and when.
    charged: Option<(u64, Spent)>,
}

impl SignedChange for Refund {
    fn names(&self, signatures: &Signatures, records: &mut Vec<Key>) {
        name_reference(signatures, &self.reference, records);
        records.extend([Key::Refunds(self.payment_id), Key::Milestone(Occasion::TimeReset)]);
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Transactions> {
        let Self { payment_id, amount, .. } = *self;
        let claim = draft.claim(signatures)?;
        let terms = PaymentTerms::Refund(payment_id, amount);
        let authority = match repeat_or_admit(draft, claim, &self.reference, &terms, Payers::Members)? {
            Verdict::Repeat(first) => return Ok(first),
            Verdict::New(authority) => authority,
        };
        authority.permit_power(Power::Refund)?;
        let payment = Received::find(draft, authority.wallet(), payment_id)?.ok_or_else(|| unknown(payment_id))?;
        if authority.grant().is_some() && payment.at.plus(OLDEST_FOR_A_KEY) < draft.now {
            let hint =
                format_args!("payment {payment_id} is over 30 days old, so only the wallet itself can refund it");
            return Err(Reason::Forbidden.because(hint));
        }
        let total = total_after(draft, &payment, payment_id, amount)?;

        let sum = Allocation { asset: payment.asset.clone(), amount };
        let transactions = transfer::pay(draft, &authority, payment.payer, &[sum])?;
        if let Some((grant_id, spent)) = payment.charged {
            draft.return_to_key(grant_id, &payment.asset, amount, spent)?;
        }
        draft.put(Refunds { payment_id, total, grant_id: payment.charged.map(|(grant_id, _)| grant_id) });
        Ok(transactions)
    }
}

impl Received {
    /// `None` if the transaction `id` is anything else, or is another wallet's.
    fn find(draft: &Draft<'_>, payee: Address, id: u64) -> Result<Option<Self>> {
        if !(1..draft.head.next).contains(&id) {
            return Ok(None);
        }
        let entry = draft.state().require_entry(id)?;
        let Some(movement) = entry.movements.iter().find(|it| it.id == id && it.to == payee.into()) else {
            return Ok(None);
        };
        let side = entry.sides(movement).find(|side| side.wallet == payee);
        let side = side.filter(|side| matches!(side.kind, PaymentKind::Payment | PaymentKind::HoldSettlement));
        let Some(payer) = side.and_then(|side| side.counterparty) else { return Ok(None) };
        let charged = charge_for(draft, &entry, movement)?;
        // A clock that ran ahead must not lengthen the time in which a key can refund.
        let at = reset_since(draft, entry.number)?.map_or(entry.at, |reset| entry.at.min(reset));
        Ok(Some(Self { payer, asset: movement.asset.clone(), amount: movement.amount, at, charged }))
    }
}

/// A settlement was charged when its hold was made. An approved payment was the wallet's own, and charged no key.
fn charge_for(state: &dyn State, entry: &Entry, movement: &Movement) -> Result<Option<(u64, Spent)>> {
    let (key, number, at) = match entry.purpose_of(movement) {
        Some(Purpose::Hold(hold)) => (hold.grant_id.map(KeyTrace::Grant), hold.id, hold.created_at),
        Some(Purpose::Withdrawal(_) | Purpose::Named(_)) | None => (movement.signer(), entry.number, entry.at),
    };
    let Some(key) = key else { return Ok(None) };
    // A reset may have moved the spending to another bucket, and its old one may hold other payments by now.
    let was_reset_since = reset_since(state, number)?.is_some();
    Ok(Some((key.grant_id(state)?, Spent { entry: number, at: (!was_reset_since).then_some(at) })))
}

/// What the time was last reset to, if that was after the entry `number`.
fn reset_since(state: &dyn State, number: u64) -> Result<Option<Timestamp>> {
    Ok(state.view::<Milestone>(Occasion::TimeReset)?.filter(|reset| reset.entry > number).map(|reset| reset.at))
}

/// All that has been given back of `payment`, once `amount` has too.
fn total_after(state: &dyn State, payment: &Received, id: u64, amount: Amount) -> Result<Amount> {
    let asset = &payment.asset;
    let earlier = state.view::<Refunds>(id)?.map_or(Amount::ZERO, |refunds| refunds.total);
    let left = payment.amount.checked_sub(earlier).ok_or_else(|| damaged("more was refunded than was paid"))?;
    let refuse =
        |complaint: String| Reason::InvalidAmount.because(format_args!("amount is {amount}; {complaint}")).at("amount");
    let Some(total) = earlier.checked_add(amount).filter(|_| amount <= left) else {
        return Err(refuse(format!("only {left} {asset} of payment {id} is left to refund")).with(|details| {
            details.asset = Some(asset.clone());
            details.required = Some(amount);
            details.available = Some(left);
        }));
    };
    let decimals = state.require_view::<AssetTerms>(asset.clone())?.decimals;
    amount.fit(decimals).map_err(|error| refuse(error.to_string()))?;
    Ok(total)
}

fn unknown(id: u64) -> Refusal {
    let hint = format_args!(
        "{id} is no payment that this wallet has received; take the id from a row of get_payments whose kind is \
         payment or hold_settlement, and not from a hold"
    );
    Reason::UnknownPayment.because(hint).at("payment_id")
}
