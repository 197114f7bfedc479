//! Paying many wallets with one signature.

use super::payments::{check_kept_here, check_payable, check_reference};
use crate::{
    Address, Amount, Refusal, Result, Symbol,
    wire::{Object, lookalikes},
};

params! {
    /// One payment of a [`TransferBatch`].
    #[non_exhaustive]
    pub struct BatchItem {
        pub destination: Address,
        pub asset: Symbol,
        pub amount: Amount,
    }
    check BatchItem::check;
}

impl BatchItem {
    /// Pays `amount` of `asset` to `destination`.
    pub fn new(destination: Address, amount: impl Into<Amount>, asset: &str) -> Self {
        Self { destination, asset: asset.into(), amount: amount.into() }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        lookalikes::ITEM_REFERENCE.refuse_in(object)?;
        if self.destination == object.context().broker {
            object.context().refuse_broker(&object.path("destination"), self.destination)?;
        }
        check_payable(object, &self.asset, self.amount)?;
        check_kept_here(object, &self.asset)
    }
}

params! {
    /// All or nothing. A key's limits bind the total in each asset.
    #[non_exhaustive]
    pub struct TransferBatch {
        /// A payee may appear more than once.
        pub transfers: Vec<BatchItem>,
        /// The same reference again, for the same list in the same order, pays nothing more and gives the first result.
        pub reference: String,
    }
    check TransferBatch::check;
}

impl TransferBatch {
    /// Makes `transfers` in their order, once under `reference`.
    pub fn new(transfers: impl IntoIterator<Item = BatchItem>, reference: &str) -> Self {
        Self { transfers: transfers.into_iter().collect(), reference: reference.to_owned() }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        check_reference(object, &self.reference)?;
        if self.transfers.is_empty() {
            let hint = "transfers is empty; list at least one destination, asset and amount";
            return Err(Refusal::invalid_params("transfers", hint));
        }
        object.at_most("transfers", self.transfers.len(), object.context().limits.allocations, "items")
    }
}
