use crate::{
    Account, Address, Amount, Bookkeeper, Limits, Reason, Refusal, Result, Symbol, Timestamp,
    wire::{Object, lookalikes},
};

params! {
    /// An amount of an asset.
    pub struct Allocation {
        pub asset: Symbol,
        pub amount: Amount,
    }
    check Allocation::check;
}

impl Allocation {
    /// `amount` of `asset`.
    pub fn new(amount: impl Into<Amount>, asset: &str) -> Self {
        Self { asset: asset.into(), amount: amount.into() }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        if !object.params_have("reference") {
            lookalikes::REFERENCE.refuse_in(object)?;
        }
        check_payable(object, &self.asset, self.amount)?;
        check_kept_here(object, &self.asset)
    }
}

params! {
    pub struct Transfer {
        /// Either this, or `destination_user_tag`.
        pub destination: Option<Address>,
        pub destination_user_tag: Option<String>,
        pub allocations: Vec<Allocation>,
        /// The same reference again pays nothing more, and gives the first result.
        pub reference: Option<String>,
    }
    check Transfer::check;
}

impl Transfer {
    /// Pays one amount to an address. It has no reference yet.
    pub fn new(destination: Address, amount: impl Into<Amount>, asset: &str) -> Self {
        let allocations = vec![Allocation::new(amount, asset)];
        Self { destination: Some(destination), destination_user_tag: None, allocations, reference: None }
    }

    /// Pays one amount to the wallet that has this user tag.
    pub fn to_tag(tag: &str, amount: impl Into<Amount>, asset: &str) -> Self {
        Self {
            destination: None,
            destination_user_tag: Some(tag.to_owned()),
            ..Self::new(Address::ZERO, amount, asset)
        }
    }

    /// Names the payment, which makes it safe to send again.
    pub fn with_reference(self, reference: &str) -> Self {
        Self { reference: Some(reference.to_owned()), ..self }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        match &self.reference {
            Some(reference) => check_reference(object, reference)?,
            None => lookalikes::REFERENCE.refuse_in(object)?,
        }
        match (self.destination, self.destination_user_tag.as_ref().filter(|tag| !tag.is_empty())) {
            (Some(destination), None) => object.context().refuse_broker("destination", destination)?,
            (None, Some(_)) => {}
            (None, None) => _ = object.get::<Address>("destination")?,
            (Some(_), Some(_)) => {
                return Err(Refusal::invalid_params(
                    "destination",
                    "send destination or destination_user_tag, not both",
                ));
            }
        }
        check_allocations(object, &self.allocations)
    }
}

pub(super) fn check_allocations(object: &Object<'_>, allocations: &[Allocation]) -> Result<()> {
    if allocations.is_empty() {
        return Err(Refusal::invalid_params("allocations", "allocations is empty; list at least one asset and amount"));
    }
    object.at_most("allocations", allocations.len(), object.context().limits.allocations, "items")
}

params! {
    #[derive(Default)]
    pub struct GetLedgerBalances {
        /// For an app session's id, the caller's share of it.
        pub account_id: Option<Account>,
    }
}

keywords! {
    #[non_exhaustive]
    pub enum TransactionType {
        Transfer = "transfer",
        Deposit = "deposit",
        Withdrawal = "withdrawal",
        AppDeposit = "app_deposit",
        AppWithdrawal = "app_withdrawal",
        EscrowLock = "escrow_lock",
        EscrowUnlock = "escrow_unlock",
    }
}

results! {
    pub struct Transaction {
        pub id: u64,
        pub tx_type: TransactionType,
        pub from_account: Account,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub from_account_tag: Option<String>,
        pub to_account: Account,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub to_account_tag: Option<String>,
        pub asset: Symbol,
        pub amount: Amount,
        pub created_at: Timestamp,
        /// Only for the payer. `get_ledger_transactions` gives it only with `include_keys`.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub session_key: Option<Address>,
    }

    pub struct Transactions {
        pub transactions: Vec<Transaction>,
    }

    pub struct LedgerBalances {
        pub ledger_balances: Vec<Allocation>,
    }
}

/// Checks that the object's `amount` can be expressed in its `asset`.
pub(super) fn check_fits(object: &Object<'_>, asset: &Symbol, amount: Amount) -> Result<()> {
    let asset = object.asset(asset)?;
    match amount.fit(asset.decimals) {
        Ok(()) => Ok(()),
        Err(error) => Err(object.required("amount")?.refuse(Reason::InvalidAmount, asset.explain(error))),
    }
}

pub(super) fn check_payable(object: &Object<'_>, asset: &Symbol, amount: Amount) -> Result<()> {
    check_fits(object, asset, amount)?;
    check_positive(object, amount)
}

pub(super) fn check_positive(object: &Object<'_>, amount: Amount) -> Result<()> {
    if amount.is_zero() {
        return Err(object.required("amount")?.refuse(Reason::InvalidAmount, "it must be more than zero"));
    }
    Ok(())
}

pub(super) fn check_kept_here(object: &Object<'_>, asset: &Symbol) -> Result<()> {
    if object.asset(asset)?.ledger == Bookkeeper::Operator {
        let hint = format_args!("the operator keeps the balances of {asset} itself; spend it with create_hold");
        return Err(Reason::Unsupported.because(hint).at(&object.path("asset")));
    }
    Ok(())
}

pub(super) fn check_reference(object: &Object<'_>, reference: &str) -> Result<()> {
    if reference.is_empty() {
        return Err(Refusal::invalid_params(
            "reference",
            "reference is empty; use text that is unique to this payment",
        ));
    }
    object.at_most("reference", reference.len(), Limits::REFERENCE_BYTES, "bytes")
}
