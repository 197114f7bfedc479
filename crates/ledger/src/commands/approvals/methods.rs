//! Asking for a payment, approving it and denying it.

use std::{sync::Arc, time::Duration};

use valetkey_protocol::{
    Limits, Power, Reason, Result, Signatures, Timestamp, excerpt,
    methods::{ApprovalStatus, ApprovalUpdate, ApprovePayment, Approved, DenyPayment, RequestApproval, Transactions},
    wire::future_expiry,
};

use super::{LONGEST_WAIT, whole_secs_after};
use crate::{
    SignedChange,
    authority::{Claim, not_for_keys},
    commands::{
        approvals,
        payments::{
            payee::{check_has_key, check_payee},
            reference::{Payers, Verdict, first_use, name_reference, repeat_or_admit},
            terms::PaymentTerms,
            transfer::pay,
        },
    },
    damage::damaged,
    draft::Draft,
    records::{Approval, ApprovalName, Grant, Key, OpenApprovals},
};

const USUAL_WAIT: Duration = Duration::from_hours(24);

impl SignedChange for RequestApproval {
    fn names(&self, signatures: &Signatures, records: &mut Vec<Key>) {
        name_reference(signatures, &self.reference, records);
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<ApprovalUpdate> {
        let claim = draft.claim(signatures)?;
        let now = draft.now;
        let wallet = claim.wallet();
        let terms = PaymentTerms::of_allocations(self.destination, &self.allocations);
        let Some(key) = claim.signer().grant().cloned() else {
            return Err(Reason::Forbidden.because("a session key must sign this; the wallet itself can simply pay"));
        };
        check_payee(wallet, self.destination)?;
        if let Some(earlier) = approvals::named(draft, wallet, &self.reference)? {
            // Unlike a payment's result, an approval goes on changing, and has another key's note in it.
            if claim.signer().key() != Some(earlier.session_key) {
                claim.check_live(now)?;
                claim.permit_power(Power::Ask).map_err(|refusal| claim.conceal(refusal, now))?;
            }
            check_terms(&earlier, &terms).map_err(|refusal| claim.conceal(refusal, now))?;
            draft.repeat_of = Some(draft.state().require_entry(earlier.id)?);
            return Ok(ApprovalUpdate::new(earlier.info(now)));
        }
        let paid = first_use(draft, wallet, &self.reference, &terms);
        let payment = paid.map_err(|refusal| claim.conceal(refusal, now))?;
        let is_paid = payment.is_some();
        if let Some(payment) = payment {
            // The approval only notes a payment that was made before, so its first is whoever made that.
            draft.attempt = payment.attempt;
            draft.repeat_of = Some(payment);
        }
        let authority = draft.admit(claim)?;
        authority.permit_power(Power::Ask)?;
        authority.permit_recipients(&[self.destination])?;
        let expires_at = expiry(self.expires_at, now)?.min(key.expires_at);

        let Self { destination, allocations, reference, note, .. } = self.clone();
        let approval = Approval {
            id: draft.new_id(),
            wallet,
            grant_id: key.id,
            root: key.root(),
            session_key: key.session_key,
            application: key.application,
            destination,
            allocations,
            reference: reference.clone(),
            note,
            status: if is_paid { ApprovalStatus::Approved } else { ApprovalStatus::Pending },
            expires_at,
            created_at: now,
        };
        if !is_paid {
            check_has_key(draft.rules, "destination", destination)?;
            open(draft, &approval)?;
        }
        draft.put(ApprovalName { wallet, reference, approval: approval.id });
        draft.put(approval.clone());
        Ok(ApprovalUpdate::new(approval.info(now)))
    }
}

impl SignedChange for ApprovePayment {
    fn names(&self, _: &Signatures, records: &mut Vec<Key>) {
        records.extend([
            Key::Approval(self.approval_id),
            Key::Balances(self.destination),
            Key::Wallet(self.destination),
        ]);
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Approved> {
        let claim = draft.claim(signatures)?;
        claim.check_active(draft.now)?;
        if claim.signer().key().is_some() {
            return Err(not_for_keys());
        }
        let approval = find(draft, &claim, self.approval_id)?;
        let terms = PaymentTerms::of_allocations(self.destination, &self.allocations);
        check_terms(&approval, &terms)?;
        let status = pending_or(&approval, ApprovalStatus::Approved, draft.now)?;

        // Taking the reference is what resolves the approval.
        let verdict = repeat_or_admit(draft, claim, &approval.reference, &terms, Payers::Members)?;
        let Transactions { transactions } = match verdict {
            Verdict::Repeat(first) => first,
            Verdict::New(_) if status == ApprovalStatus::Approved => {
                return Err(damaged(format_args!("approval {} has no payment", approval.id)));
            }
            Verdict::New(authority) => pay(draft, &authority, approval.destination, &approval.allocations)?,
        };
        Ok(Approved::new(draft.state().require_view::<Approval>(approval.id)?.info(draft.now), transactions))
    }
}

impl SignedChange for DenyPayment {
    fn names(&self, _: &Signatures, records: &mut Vec<Key>) {
        records.push(Key::Approval(self.approval_id));
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<ApprovalUpdate> {
        let claim = draft.claim(signatures)?;
        claim.check_active(draft.now)?;
        let approval = find(draft, &claim, self.approval_id)?;
        if let Some(signer) = claim.signer().grant()
            && !draft.state().require_view::<Grant>(approval.grant_id)?.is_within(draft, signer.id)?
        {
            return Err(Reason::Forbidden.because("the wallet, the key that asked or an ancestor of that must sign"));
        }
        if pending_or(&approval, ApprovalStatus::Denied, draft.now)? == ApprovalStatus::Denied {
            return Ok(ApprovalUpdate::new(approval.info(draft.now)));
        }
        draft.admit(claim)?;
        Ok(ApprovalUpdate::new(approvals::resolve(draft, &approval, ApprovalStatus::Denied)?.info(draft.now)))
    }
}

fn check_terms(approval: &Approval, asked: &PaymentTerms<'_>) -> Result<()> {
    let terms = PaymentTerms::of_allocations(approval.destination, &approval.allocations);
    if terms == *asked {
        return Ok(());
    }
    let id = approval.id;
    let reference = excerpt(&approval.reference);
    let difference = terms.differences_from(asked);
    let hint = format_args!("{reference:?} names approval {id}, with other terms: {difference}");
    Err(Reason::ReferenceConflict.because(hint).at("reference"))
}

fn expiry(asked: Option<u64>, now: Timestamp) -> Result<Timestamp> {
    let whole = |span| whole_secs_after(now, span);
    match asked {
        None => Ok(whole(USUAL_WAIT)),
        Some(value) if Timestamp::from_expiry(value).is_none() => Ok(whole(LONGEST_WAIT)),
        Some(value) => Ok(future_expiry(value, now)?.min(whole(LONGEST_WAIT))),
    }
}

fn find(draft: &Draft<'_>, claim: &Claim<'_>, id: u64) -> Result<Arc<Approval>> {
    let unknown =
        || Reason::UnknownApproval.because(format_args!("wallet {} has none with the id {id}", claim.wallet()));
    draft
        .state()
        .view::<Approval>(id)?
        .filter(|it| it.wallet == claim.wallet())
        .ok_or_else(|| unknown().at("approval_id"))
}

/// The status of `approval`, which is refused if it has been resolved in another way than `wanted`.
fn pending_or(approval: &Approval, wanted: ApprovalStatus, now: Timestamp) -> Result<ApprovalStatus> {
    let status = approval.status_at(now);
    if status != ApprovalStatus::Pending && status != wanted {
        return Err(Reason::ApprovalResolved.because(format_args!("approval {} is {status}", approval.id)));
    }
    Ok(status)
}

/// Counts a new one among the pending ones of its key, and of that key's family.
fn open(draft: &mut Draft<'_>, &Approval { id, root, grant_id, .. }: &Approval) -> Result<()> {
    let own = approvals::unresolved(draft, root, |asker| asker == grant_id)?;
    make_room(draft, &own, Limits::PENDING_APPROVALS, "a key")?;
    let open_now = |draft: &Draft<'_>| {
        let open = draft.state().get::<OpenApprovals>(root);
        open.map(|open| open.unwrap_or(OpenApprovals { root, ids: Vec::new(), askers: Vec::new() }))
    };
    if open_now(draft)?.ids.len() >= Limits::PENDING_APPROVALS_OF_A_FAMILY {
        let all = approvals::unresolved(draft, root, |_| true)?;
        make_room(draft, &all, Limits::PENDING_APPROVALS_OF_A_FAMILY, "a granted key and those below it")?;
    }

    let mut open = open_now(draft)?;
    open.ids.push(id);
    open.askers.push((id, grant_id));
    draft.put(open);
    Ok(())
}

/// Refuses one more if the `most` of these are pending. Otherwise it resolves those that are over, so that the list stays
/// short however far the recording of expiries lags.
fn make_room(draft: &mut Draft<'_>, unresolved: &[Arc<Approval>], most: usize, whose: &str) -> Result<()> {
    let now = draft.now;
    let (pending, over): (Vec<_>, Vec<_>) =
        unresolved.iter().partition(|it| it.status_at(now) == ApprovalStatus::Pending);
    if pending.len() >= most {
        let until_one_expires = pending.iter().map(|it| it.expires_at.since(now)).min();
        let hint = format_args!("{whose} may have {most} approvals pending; deny one, or wait for the wallet");
        return Err(Reason::RateLimited
            .because(hint)
            .with(|it| it.retry_after_ms = until_one_expires.and_then(|wait| wait.as_millis().try_into().ok())));
    }
    over.into_iter().try_for_each(|it| approvals::resolve(draft, it, ApprovalStatus::Expired).map(drop))
}
