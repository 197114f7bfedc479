//! Giving a payment back.

use super::payments::{check_positive, check_reference};
use crate::{
    Amount, Result,
    wire::{Object, lookalikes},
};

params! {
    /// The money goes back to the payer, and its key gets the budget back.
    #[non_exhaustive]
    pub struct Refund {
        /// The transaction by which the wallet received a payment, or the settlement of a hold.
        pub payment_id: u64,
        /// In the payment's asset. All refunds of one payment are at most its amount.
        pub amount: Amount,
        /// The same reference again refunds nothing more, and gives the first result.
        pub reference: String,
    }
    check Refund::check;
}

impl Refund {
    /// Gives back `amount` of the transaction `payment_id`, once under `reference`.
    pub fn new(payment_id: u64, amount: impl Into<Amount>, reference: &str) -> Self {
        Self { payment_id, amount: amount.into(), reference: reference.to_owned() }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        lookalikes::ASSET_OF_A_REFUND.refuse_in(object)?;
        check_positive(object, self.amount)?;
        check_reference(object, &self.reference)
    }
}
