//! Payments by cursor, for a reader that must miss none.

use schemars::JsonSchema;

use super::{KeyLabel, Page, Sort, Transaction, history::check_filter, payments::check_reference};
use crate::{Address, Amount, Change, Digest, Limits, Refusal, Result, Symbol, Timestamp, wire::Object};

macro_rules! by_cursor {
    ($name:ident { $($more:tt)* }) => {
        params! {
            /// At most one of `asset`, `session_key`, `key_id` and `reference` may be given.
            #[derive(Default)]
            #[non_exhaustive]
            pub struct $name {
                $($more)*
                /// Only those with a higher id, and oldest first. 0 is the beginning.
                pub after: Option<u64>,
                /// Only those with a lower id.
                pub before: Option<u64>,
                pub limit: Option<u64>,
                pub asset: Option<Symbol>,
                /// Any address that the grant has had.
                pub session_key: Option<Address>,
                pub reference: Option<String>,
                /// Only those whose `key` has this id.
                pub key_id: Option<u64>,
                /// Only those from this time on, in Unix seconds.
                pub since: Option<u64>,
                /// Only those before this time, in Unix seconds.
                pub until: Option<u64>,
            }
            check |it: &$name, object| check_selection(object, &it.selection());
        }
    };
}

by_cursor!(GetPayments {});
by_cursor!(AdminGetPayments {
    /// Everyone, by default.
    pub wallet: Option<Address>,
});

fn check_selection(object: &Object<'_>, selection: &GetPayments) -> Result<()> {
    let GetPayments { asset, session_key, key_id, reference, since, until, .. } = selection;
    let filters = [
        ("asset", asset.is_some()),
        ("session_key", session_key.is_some()),
        ("key_id", key_id.is_some()),
        ("reference", reference.is_some()),
    ];
    let mut given = filters.into_iter().filter(|(_, is_given)| *is_given).map(|(name, _)| name);
    if let (Some(first), Some(second)) = (given.next(), given.next()) {
        return Err(Refusal::invalid_params(second, format_args!("send {first} or {second}, not both")));
    }
    for (field, time) in [("since", since), ("until", until)] {
        let latest = Timestamp::MAX.as_secs();
        if let Some(time) = time.filter(|time| *time > latest) {
            let hint = format_args!("{field} is {time}; send Unix seconds, and at most {latest}");
            return Err(Refusal::invalid_params(field, hint));
        }
    }
    reference.as_ref().map_or(Ok(()), |reference| check_reference(object, reference))?;
    check_filter(object, asset.as_ref())
}

impl GetPayments {
    /// Those after the payment `id`, oldest first.
    pub fn after(id: u64) -> Self {
        Self { after: Some(id), ..Self::default() }
    }

    fn selection(&self) -> Self {
        self.clone()
    }

    /// The page that it asks for: oldest first if it has `after`, and otherwise newest first.
    pub fn page(&self) -> Page {
        Page::new(None, self.limit, Limits::PAGE_ITEMS, self.after.map(|_| Sort::Ascending))
    }
}

impl AdminGetPayments {
    /// What `selection` gives for `wallet`, or for everyone.
    pub fn of(wallet: Option<Address>, selection: &GetPayments) -> Self {
        let GetPayments { after, before, limit, asset, session_key, reference, key_id, since, until } =
            selection.clone();
        Self { wallet, after, before, limit, asset, session_key, reference, key_id, since, until }
    }

    /// All but the wallet.
    pub fn selection(&self) -> GetPayments {
        let Self { after, before, limit, asset, session_key, reference, key_id, since, until, wallet: _ } =
            self.clone();
        GetPayments { after, before, limit, asset, session_key, reference, key_id, since, until }
    }
}

open_words! {
    /// What a payment was, for one wallet.
    pub enum PaymentKind {
        Payment = "payment",
        /// For the payer. The payee sees a payment.
        ApprovedPayment = "approved_payment",
        Hold = "hold",
        HoldReturn = "hold_return",
        /// For the payee. The payer has no such row.
        HoldSettlement = "hold_settlement",
        Withdrawal = "withdrawal",
        WithdrawalReturn = "withdrawal_return",
        /// The money had left the balance already.
        WithdrawalPaid = "withdrawal_paid",
        Stake = "stake",
        StakeReturn = "stake_return",
        Deposit = "deposit",
        OperatorDebit = "operator_debit",
        /// For the wallet that gives it, and for the one that gets it.
        Refund = "refund",
    }
}

extensible! {
    /// A transaction, with what it was for.
    #[derive(JsonSchema)]
    pub struct Payment {
        #[serde(flatten)]
        pub transaction: Transaction,
    }
    optional {
        /// The payer's.
        pub reference: Option<String>,
        pub hold_id: Option<u64>,
        /// For a deposit or a withdrawal through the vault.
        pub tx_hash: Option<Digest>,
        /// What it was for the wallet that reads it. `kind`, `change` and `balance` are absent if no wallet is named.
        pub kind: Option<PaymentKind>,
        /// What it did to that wallet's balance.
        pub change: Option<Change>,
        /// That wallet's balance in the asset, right after it.
        pub balance: Option<Amount>,
        /// The other wallet, or where a withdrawal goes.
        pub counterparty: Option<Address>,
        /// That wallet's own grant on whose account it was.
        pub key: Option<KeyLabel>,
        /// For a refund: the id of the payment that it gives back.
        pub refund_of: Option<u64>,
    }

    #[derive(JsonSchema)]
    pub struct Payments {
        pub payments: Vec<Payment>,
    }
}
