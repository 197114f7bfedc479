//! References, which make a payment safe to send again.

use alloy_primitives::keccak256;
use serde::{Serialize, de::DeserializeOwned};
use valetkey_protocol::{
    Account, Address, Amount, Digest, Reason, Refusal, Result, Signatures, Symbol, Timestamp, excerpt,
    methods::{Allocation, ApprovePayment, Method, Transfer},
};

use crate::{
    Entry, codec,
    draft::Draft,
    records::{Key, Record, Reference},
    state::damaged,
};

/// What a reference stands for. Their hashes are stored, so their encoding must never change.
#[derive(PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub(super) enum Terms<'a> {
    /// The sums are sorted.
    Transfer(Address, Vec<(&'a Symbol, Amount)>),
    Hold(Address, &'a Symbol, Amount, Option<Timestamp>),
    Booking(Address, &'a Symbol, Amount),
    Withdrawal(Address, &'a Symbol, Amount),
}

impl<'a> Terms<'a> {
    pub(super) fn of_allocations(payee: Address, allocations: &'a [Allocation]) -> Self {
        Self::of_transfer(payee, allocations.iter().map(|it| (&it.asset, it.amount)))
    }

    fn of_transfer(payee: Address, sums: impl Iterator<Item = (&'a Symbol, Amount)>) -> Self {
        let mut sums: Vec<_> = sums.collect();
        sums.sort_unstable();
        Self::Transfer(payee, sums)
    }

    /// Those of an entry that took a reference, and a name for what it made.
    fn of_entry(entry: &'a Entry) -> Option<(Self, String)> {
        use valetkey_protocol::methods::TransactionType::{Deposit, Transfer};
        let escrow = entry.records.iter().find_map(|record| match record {
            Record::Hold(it) => {
                Some((Self::Hold(it.payee, &it.asset, it.amount, Some(it.expires_at)), format!("hold {}", it.id)))
            }
            Record::Withdrawal(it) => {
                Some((Self::Withdrawal(it.voucher.to, &it.asset, it.amount), format!("withdrawal {}", it.id)))
            }
            _ => None,
        });
        if escrow.is_some() {
            return escrow;
        }
        let first = entry.movements.first()?;
        let party = Account::wallet(if matches!(first.kind, Transfer | Deposit) { first.to } else { first.from })?;
        let terms = match first.kind {
            Transfer => Self::of_transfer(party, entry.movements.iter().map(|it| (&it.asset, it.amount))),
            _ => Self::Booking(party, &first.asset, first.amount),
        };
        Some((terms, format!("transaction {}", first.id)))
    }

    pub(super) fn hash(&self, method: &str) -> Digest {
        keccak256(codec::encode(&(method, self)))
    }

    /// Those of its params that `asked` has otherwise, in words.
    pub(super) fn differences_from(&self, asked: &Terms<'_>) -> String {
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
            Self::Booking(wallet, asset, amount) => sum("wallet", wallet, asset, amount),
            Self::Withdrawal(to, asset, amount) => sum("to", to, asset, amount),
        }
    }
}

impl Draft<'_> {
    /// The first result, if `text` has been used for the same method and `terms`. Otherwise takes the reference
    /// for this change.
    pub(super) fn first_result<T: DeserializeOwned>(
        &mut self,
        owner: Address,
        text: &str,
        terms: &Terms<'_>,
    ) -> Result<Option<T>> {
        let first = self.earlier_result(owner, text, terms)?;
        if first.is_none() {
            let hash = terms.hash(self.method);
            self.put(Reference { owner, text: text.to_owned(), terms: hash, entry: self.head.next });
            self.resolve_approval_named(owner, text, hash)?;
        }
        Ok(first)
    }

    /// The same, but it leaves a reference that is unused as it is.
    pub(super) fn earlier_result<T: DeserializeOwned>(
        &self,
        owner: Address,
        text: &str,
        terms: &Terms<'_>,
    ) -> Result<Option<T>> {
        let Some(known) = self.state().view::<Reference>((owner, text.to_owned()))? else { return Ok(None) };
        let first = self.state().require_entry(known.entry)?;
        if known.terms != terms.hash(self.method) {
            return Err(conflict(text, &first, self.method, terms)?);
        }
        serde_json::from_str(&first.answer).map(Some).map_err(damaged)
    }
}

/// What taking the reference `text` reads.
pub(super) fn name_reference(signatures: &Signatures, text: &str, records: &mut Vec<Key>) {
    let name = signatures.wallet().map(|wallet| (wallet, text.to_owned()));
    records.extend(name.into_iter().flat_map(|name| [Key::Reference(name.clone()), Key::ApprovalName(name)]));
}

/// Most conflicts are retries whose terms have drifted, and a fresh reference would make those pay twice.
fn conflict(text: &str, first: &Entry, method: &str, asked: &Terms<'_>) -> Result<Refusal> {
    let (terms, made) = Terms::of_entry(first).ok_or_else(|| damaged("a reference names no payment"))?;
    let difference = if first.method == method || (first.method == ApprovePayment::NAME && method == Transfer::NAME) {
        format!("with other terms: {}", terms.differences_from(asked))
    } else {
        format!("made by {}", first.method)
    };
    let hint = format_args!(
        "{:?} already names {made}, {difference}; if this is a retry, it has succeeded, and the first terms give its \
         result; only a second payment needs a reference of its own",
        excerpt(text)
    );
    Ok(Reason::ReferenceConflict.because(hint).at("reference"))
}
