//! References, which make a payment safe to send again.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use valetkey_protocol::{
    Address, Operator, Reason, Refusal, Result, Signatures, excerpt,
    methods::{ApprovePayment, Method, Transfer},
};

use super::terms::PaymentTerms;
use crate::{
    Entry, State,
    authority::{Authority, Claim},
    commands::approvals,
    damage::damaged,
    draft::Draft,
    records::{Key, Reference},
};

/// What a request under a reference comes to.
pub(in crate::commands) enum Verdict<T> {
    /// The payment was made before, with this result. Nothing has changed.
    Repeat(T),
    /// The request and its reference are used up, and the payment is the caller's to make.
    New(Authority),
}

/// Who may make a new payment.
#[derive(Clone, Copy)]
pub(in crate::commands) enum Payers {
    Members,
    /// Anyone can be paid, and so must be able to take the money out.
    AnyWallet,
}

/// Gives the first result if the wallet has used `reference` for these `terms`, even to a key that has ended since.
/// Otherwise admits the claim, and takes the reference.
pub(in crate::commands) fn repeat_or_admit<T: DeserializeOwned>(
    draft: &mut Draft<'_>,
    claim: Claim<'_>,
    reference: &str,
    terms: &PaymentTerms<'_>,
    payers: Payers,
) -> Result<Verdict<T>> {
    let first = recall(draft, claim.wallet(), reference, terms);
    if let Some(first) = first.map_err(|refusal| claim.conceal(refusal, draft.now))? {
        return Ok(Verdict::Repeat(first));
    }
    let authority = match payers {
        Payers::Members => draft.admit(claim)?,
        Payers::AnyWallet => draft.admit_guest(claim)?,
    };
    take(draft, authority.wallet(), reference, terms)?;
    Ok(Verdict::New(authority))
}

/// Gives the first result if the operator has used `reference` for these `terms`. Otherwise takes the reference, and
/// gives the right to act for `wallet`.
pub(super) fn repeat_or_book<T: DeserializeOwned>(
    draft: &mut Draft<'_>,
    operator: Operator,
    wallet: Address,
    reference: &str,
    terms: &PaymentTerms<'_>,
) -> Result<Verdict<T>> {
    let owner = draft.rules.context.broker;
    if let Some(first) = recall(draft, owner, reference, terms)? {
        return Ok(Verdict::Repeat(first));
    }
    take(draft, owner, reference, terms)?;
    Ok(Verdict::New(Authority::of_operator(operator, wallet)))
}

/// The entry that took the reference `text`, if one has. Other `terms` are a conflict.
pub(in crate::commands) fn first_use(
    state: &dyn State,
    owner: Address,
    text: &str,
    terms: &PaymentTerms<'_>,
) -> Result<Option<Arc<Entry>>> {
    let Some(known) = state.view::<Reference>((owner, text.to_owned()))? else { return Ok(None) };
    let first = state.require_entry(known.entry)?;
    if known.terms != terms.hash() {
        return Err(conflict(text, &first, terms)?);
    }
    Ok(Some(first))
}

/// The result of the first use, if there was one. The draft is then known for a repeat of it.
fn recall<T: DeserializeOwned>(
    draft: &mut Draft<'_>,
    owner: Address,
    text: &str,
    terms: &PaymentTerms<'_>,
) -> Result<Option<T>> {
    let Some(first) = first_use(draft, owner, text, terms)? else { return Ok(None) };
    let result = serde_json::from_str(&first.answer).map_err(damaged)?;
    draft.repeat_of = Some(first);
    Ok(Some(result))
}

/// An approval that waits under the same reference can no longer be paid, and so is resolved.
fn take(draft: &mut Draft<'_>, owner: Address, text: &str, terms: &PaymentTerms<'_>) -> Result<()> {
    let hash = terms.hash();
    draft.put(Reference { owner, text: text.to_owned(), terms: hash, entry: draft.head.next });
    approvals::resolve_named(draft, owner, text, hash)
}

/// What taking the reference `text` reads.
pub(in crate::commands) fn name_reference(signatures: &Signatures, text: &str, records: &mut Vec<Key>) {
    let name = signatures.wallet().map(|wallet| (wallet, text.to_owned()));
    records.extend(name.into_iter().flat_map(|name| [Key::Reference(name.clone()), Key::ApprovalName(name)]));
}

/// Most conflicts are retries whose terms have drifted, and a fresh reference would make those pay twice.
fn conflict(text: &str, first: &Entry, asked: &PaymentTerms<'_>) -> Result<Refusal> {
    let method = asked.method();
    let (terms, made) = PaymentTerms::of_entry(first).ok_or_else(|| damaged("a reference names no payment"))?;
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
