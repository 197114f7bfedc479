//! What a reference stands for.

use alloy_primitives::keccak256;
use serde::Serialize;
use valetkey_protocol::{
    Address, Amount, Digest, Symbol, Timestamp, excerpt,
    methods::{
        AdminCredit, AdminDebit, Allocation, BatchItem, CreateHold, Method, Refund, TransactionType, Transfer,
        TransferBatch, Withdraw,
    },
};

use crate::{
    Entry, codec,
    records::{Record, plain_record},
};

/// Their hashes are stored, so their encoding must never change.
#[derive(PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub(in crate::commands) enum PaymentTerms<'a> {
    /// The sums are sorted.
    Transfer(Address, Vec<(&'a Symbol, Amount)>),
    Hold(Address, &'a Symbol, Amount, Option<Timestamp>),
    Credit(Address, &'a Symbol, Amount),
    Debit(Address, &'a Symbol, Amount),
    Withdrawal(Address, &'a Symbol, Amount),
    /// In the order sent.
    Batch(Vec<(Address, &'a Symbol, Amount)>),
    /// Of the payment with this id.
    Refund(u64, Amount),
}

impl<'a> PaymentTerms<'a> {
    pub(in crate::commands) fn of_allocations(payee: Address, allocations: &'a [Allocation]) -> Self {
        Self::of_transfer(payee, allocations.iter().map(|it| (&it.asset, it.amount)))
    }

    pub(super) fn of_batch(items: &'a [BatchItem]) -> Self {
        Self::Batch(items.iter().map(|it| (it.destination, &it.asset, it.amount)).collect())
    }

    fn of_transfer(payee: Address, sums: impl Iterator<Item = (&'a Symbol, Amount)>) -> Self {
        let mut sums: Vec<_> = sums.collect();
        sums.sort_unstable();
        Self::Transfer(payee, sums)
    }

    /// Those of an entry that took a reference, and a name for what it made.
    pub(super) fn of_entry(entry: &'a Entry) -> Option<(Self, String)> {
        let escrow = entry.records.iter().find_map(|record| match record {
            Record::Hold(it) => {
                Some((Self::Hold(it.payee, &it.asset, it.amount, Some(it.expires_at)), format!("hold {}", it.id)))
            }
            Record::Withdrawal(it) => {
                Some((Self::Withdrawal(it.voucher.to, &it.asset, it.amount), format!("withdrawal {}", it.id)))
            }
            Record::AssetTerms(_)
            | Record::Wallet(_)
            | Record::Balances(_)
            | Record::Grant(_)
            | Record::Reference(_)
            | Record::AppSession(_)
            | Record::Approval(_)
            | Record::KeyOrders(_)
            | Record::WalletLimits(_)
            | plain_record!() => None,
        });
        if escrow.is_some() {
            return escrow;
        }
        let first = entry.movements.first()?;
        let terms = if let Some(refunds) = entry.refunds() {
            Self::Refund(refunds.payment_id, first.amount)
        } else if entry.method == TransferBatch::NAME {
            let items = entry.movements.iter().map(|it| Some((it.to.wallet()?, &it.asset, it.amount)));
            Self::Batch(items.collect::<Option<_>>()?)
        } else if first.kind == TransactionType::Transfer {
            Self::of_transfer(first.to.wallet()?, entry.movements.iter().map(|it| (&it.asset, it.amount)))
        } else if first.kind == TransactionType::Deposit {
            Self::Credit(first.to.wallet()?, &first.asset, first.amount)
        } else {
            Self::Debit(first.from.wallet()?, &first.asset, first.amount)
        };
        Some((terms, format!("transaction {}", first.id)))
    }

    /// The method that makes such a payment. An approved one is a transfer too.
    pub(super) fn method(&self) -> &'static str {
        match self {
            Self::Transfer(..) => Transfer::NAME,
            Self::Hold(..) => CreateHold::NAME,
            Self::Credit(..) => AdminCredit::NAME,
            Self::Debit(..) => AdminDebit::NAME,
            Self::Withdrawal(..) => Withdraw::NAME,
            Self::Batch(_) => TransferBatch::NAME,
            Self::Refund(..) => Refund::NAME,
        }
    }

    pub(in crate::commands) fn hash(&self) -> Digest {
        keccak256(codec::encode(&(self.method(), self)))
    }

    /// Those of its params that `asked` has otherwise, in words.
    pub(in crate::commands) fn differences_from(&self, asked: &PaymentTerms<'_>) -> String {
        if let (Self::Batch(items), PaymentTerms::Batch(asked)) = (self, asked) {
            return match items.iter().zip(asked).enumerate().find(|(_, (item, asked))| item != asked) {
                Some((position, ((payee, asset, amount), _))) => {
                    format!("transfers[{position}] {amount} {asset} to {payee}")
                }
                None => format!("transfers of {} items", items.len()),
            };
        }
        let differing = self.params().into_iter().filter(|param| !asked.params().contains(param));
        differing.map(|(name, value)| format!("{name} {}", excerpt(&value))).collect::<Vec<_>>().join(", ")
    }

    /// Each param, with its value as a client could send it.
    fn params(&self) -> Vec<(&'static str, String)> {
        let sum = |party, address: &Address, asset: &Symbol, amount: &Amount| {
            vec![(party, address.to_string()), ("asset", asset.to_string()), ("amount", amount.to_string())]
        };
        match self {
            Self::Transfer(payee, sums) => {
                let sums: Vec<_> = sums.iter().map(|(asset, amount)| format!("{amount} {asset}")).collect();
                vec![("destination", payee.to_string()), ("allocations", sums.join(" + "))]
            }
            Self::Hold(payee, asset, amount, expires_at) => {
                let expiry = ("expires_at", expires_at.unwrap_or_default().as_secs().to_string());
                [sum("payee", payee, asset, amount), vec![expiry]].concat()
            }
            Self::Credit(wallet, asset, amount) | Self::Debit(wallet, asset, amount) => {
                sum("wallet", wallet, asset, amount)
            }
            Self::Withdrawal(to, asset, amount) => sum("to", to, asset, amount),
            Self::Batch(items) => vec![("transfers", format!("of {} items", items.len()))],
            Self::Refund(id, amount) => vec![("payment_id", id.to_string()), ("amount", amount.to_string())],
        }
    }
}
