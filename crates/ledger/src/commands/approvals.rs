//! A key asks for a payment, and its wallet makes it or turns it down.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use valetkey_protocol::{
    Address, Digest, Limits, Power, Reason, Refusal, Result, Signatures, Timestamp, excerpt,
    methods::{
        ApprovalStatus, ApprovalUpdate, ApprovePayment, Approved, DenyPayment, Method, RequestApproval, Transactions,
        Transfer,
    },
    wire::future_expiry,
};

use super::{
    SignedChange,
    reference::{Terms, name_reference},
    transfer::{check_payee, pay},
};
use crate::{
    authority::{Claim, not_for_keys},
    draft::Draft,
    records::{Approval, ApprovalName, Grant, Key, OpenApprovals},
    state::damaged,
};

const USUAL_WAIT: Duration = Duration::from_hours(24);
const LONGEST_WAIT: Duration = Duration::from_hours(7 * 24);

impl SignedChange for RequestApproval {
    fn names(&self, signatures: &Signatures, records: &mut Vec<Key>) {
        name_reference(signatures, &self.reference, records);
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<ApprovalUpdate> {
        let (claim, now) = (draft.claim(signatures)?, draft.now);
        let (wallet, terms) = (claim.wallet(), Terms::of_allocations(self.destination, &self.allocations));
        let Some(key) = claim.signer().grant().cloned() else {
            return Err(Reason::Forbidden.because("a session key must sign this; the wallet itself can simply pay"));
        };
        check_payee(wallet, self.destination)?;
        if let Some(earlier) = draft.approval_named(wallet, &self.reference)? {
            // Unlike a payment's result, an approval goes on changing, and has another key's note in it.
            if claim.signer().key() != Some(earlier.session_key) {
                claim.check_live(now)?;
                claim.permit_power(Power::Ask).map_err(|refusal| claim.conceal(refusal, now))?;
            }
            check_terms(&earlier, &terms).map_err(|refusal| claim.conceal(refusal, now))?;
            return Ok(ApprovalUpdate::new(earlier.info(now)));
        }
        draft.method = Transfer::NAME;
        let paid = draft.earlier_result::<Transactions>(wallet, &self.reference, &terms);
        let is_paid = paid.map_err(|refusal| claim.conceal(refusal, now))?.is_some();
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
        let (approval, terms) =
            (find(draft, &claim, self.approval_id)?, Terms::of_allocations(self.destination, &self.allocations));
        check_terms(&approval, &terms)?;
        let is_repeat = is_resolved_as(&approval, ApprovalStatus::Approved, draft.now)?;

        // Taking the reference is what resolves the approval.
        draft.method = Transfer::NAME;
        let Transactions { transactions } = match draft.first_result(approval.wallet, &approval.reference, &terms)? {
            Some(first) => first,
            None if is_repeat => return Err(damaged(format_args!("approval {} has no payment", approval.id))),
            None => {
                let authority = draft.admit(claim)?;
                pay(draft, &authority, approval.destination, &approval.allocations)?
            }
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
        if is_resolved_as(&approval, ApprovalStatus::Denied, draft.now)? {
            return Ok(ApprovalUpdate::new(approval.info(draft.now)));
        }
        draft.admit(claim)?;
        Ok(ApprovalUpdate::new(draft.resolve_approval(&approval, ApprovalStatus::Denied)?.info(draft.now)))
    }
}

fn check_terms(approval: &Approval, asked: &Terms<'_>) -> Result<()> {
    let terms = Terms::of_allocations(approval.destination, &approval.allocations);
    if terms == *asked {
        return Ok(());
    }
    let (id, reference, difference) = (approval.id, excerpt(&approval.reference), terms.differences_from(asked));
    let hint = format_args!("{reference:?} names approval {id}, with other terms: {difference}");
    Err(Reason::ReferenceConflict.because(hint).at("reference"))
}

fn whole_secs_after(now: Timestamp, span: Duration) -> Timestamp {
    Timestamp::from_secs(now.plus(span).as_secs())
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

/// `false` if it is pending, and a refusal if it has been resolved in another way.
fn is_resolved_as(approval: &Approval, wanted: ApprovalStatus, now: Timestamp) -> Result<bool> {
    match approval.status_at(now) {
        ApprovalStatus::Pending => Ok(false),
        status if status == wanted => Ok(true),
        status => Err(Reason::ApprovalResolved.because(format_args!("approval {} is {status}", approval.id))),
    }
}

/// Counts a new one among the pending ones of its key's family.
fn open(draft: &mut Draft<'_>, Approval { id, root, .. }: &Approval) -> Result<()> {
    let open = draft.open_approvals(*root)?;
    let waits: Vec<_> =
        open.iter().filter(|it| !it.is_due(draft.now)).map(|it| it.expires_at.since(draft.now)).collect();
    if waits.len() >= Limits::PENDING_APPROVALS {
        return Err(too_many(waits.into_iter().min()));
    }
    draft.put(OpenApprovals { root: *root, ids: open.iter().map(|it| it.id).chain([*id]).collect() });
    Ok(())
}

fn too_many(until_one_expires: Option<Duration>) -> Refusal {
    let most = Limits::PENDING_APPROVALS;
    Reason::RateLimited
        .because(format_args!(
            "a key and those below it may have {most} approvals pending; deny one, or wait for the wallet"
        ))
        .with(|it| it.retry_after_ms = until_one_expires.and_then(|wait| wait.as_millis().try_into().ok()))
}

/// What other changes do to approvals.
impl Draft<'_> {
    /// `approval` must be unresolved. If its time has passed, it is expired whatever `status` says.
    pub(super) fn resolve_approval(&mut self, approval: &Approval, status: ApprovalStatus) -> Result<Approval> {
        let mut open: OpenApprovals = self.state().require(approval.root)?;
        open.ids.retain(|id| *id != approval.id);
        self.put(open);
        let status = if approval.is_due(self.now) { ApprovalStatus::Expired } else { status };
        let resolved = Approval { status, ..approval.clone() };
        self.put(resolved.clone());
        Ok(resolved)
    }

    /// The reference `text` has just been taken, for what has the hash `used_for`.
    pub(super) fn resolve_approval_named(&mut self, wallet: Address, text: &str, used_for: Digest) -> Result<()> {
        if let Some(approval) = self.approval_named(wallet, text)?.filter(|it| it.status == ApprovalStatus::Pending) {
            let is_paid =
                Terms::of_allocations(approval.destination, &approval.allocations).hash(Transfer::NAME) == used_for;
            self.resolve_approval(&approval, if is_paid { ApprovalStatus::Approved } else { ApprovalStatus::Expired })?;
        }
        Ok(())
    }

    pub(super) fn expire_approvals_of(&mut self, grants: &[Arc<Grant>]) -> Result<()> {
        let (ids, roots): (BTreeSet<u64>, BTreeSet<u64>) = grants.iter().map(|grant| (grant.id, grant.root())).unzip();
        self.state().load_ahead(&roots.iter().copied().map(Key::OpenApprovals).collect::<Vec<_>>(), &[])?;
        for &root in &roots {
            let open = self.state().view::<OpenApprovals>(root)?;
            self.state()
                .load_ahead(&Vec::from_iter(open.iter().flat_map(|it| &it.ids).copied().map(Key::Approval)), &[])?;
        }
        for root in roots {
            for approval in self.open_approvals(root)?.iter().filter(|approval| ids.contains(&approval.grant_id)) {
                self.resolve_approval(approval, ApprovalStatus::Expired)?;
            }
        }
        Ok(())
    }

    /// After a renewal: none outlasts the key that asked.
    pub(super) fn cut_approvals(&mut self, root: u64) -> Result<()> {
        for approval in self.open_approvals(root)? {
            let expires_at = self.state().require_view::<Grant>(approval.grant_id)?.expires_at;
            if expires_at < approval.expires_at {
                self.put(Approval { expires_at, ..Arc::unwrap_or_clone(approval) });
            }
        }
        Ok(())
    }

    /// After the ledger's time was set back.
    pub(super) fn rewind_approval(&mut self, approval: &Approval) {
        let expires_at = whole_secs_after(self.now, LONGEST_WAIT);
        if approval.status == ApprovalStatus::Pending && expires_at < approval.expires_at {
            self.put(Approval { expires_at, ..approval.clone() });
        }
    }

    fn approval_named(&self, wallet: Address, reference: &str) -> Result<Option<Arc<Approval>>> {
        let name = self.state().view::<ApprovalName>((wallet, reference.to_owned()))?;
        name.map(|name| self.state().require_view(name.approval)).transpose()
    }

    fn open_approvals(&self, root: u64) -> Result<Vec<Arc<Approval>>> {
        self.state().view::<OpenApprovals>(root)?.map_or(Ok(Vec::new()), |open| self.state().require_all(&open.ids))
    }
}
