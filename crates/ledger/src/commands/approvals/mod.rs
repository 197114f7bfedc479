//! Approvals: a key asks for a payment, and its wallet makes it or turns it down. Here is what other changes do to them.

mod methods;

use std::{sync::Arc, time::Duration};

use valetkey_protocol::{Address, Digest, Result, Timestamp, methods::ApprovalStatus};

use super::payments::terms::PaymentTerms;
use crate::{
    draft::Draft,
    records::{Approval, ApprovalName, Grant, OpenApprovals},
};

const LONGEST_WAIT: Duration = Duration::from_hours(7 * 24);

/// `approval` must be unresolved. If its time has passed, it is expired whatever `status` says.
pub(super) fn resolve(draft: &mut Draft<'_>, approval: &Approval, status: ApprovalStatus) -> Result<Approval> {
    let mut open: OpenApprovals = draft.state().require(approval.root)?;
    open.ids.retain(|id| *id != approval.id);
    open.askers.retain(|(id, _)| *id != approval.id);
    draft.put(open);
    let status = if approval.is_due(draft.now) { ApprovalStatus::Expired } else { status };
    let resolved = Approval { status, ..approval.clone() };
    draft.put(resolved.clone());
    Ok(resolved)
}

/// The reference `text` has just been taken, for what has the hash `used_for`.
pub(super) fn resolve_named(draft: &mut Draft<'_>, wallet: Address, text: &str, used_for: Digest) -> Result<()> {
    if let Some(approval) = named(draft, wallet, text)?.filter(|it| it.status == ApprovalStatus::Pending) {
        let is_paid = PaymentTerms::of_allocations(approval.destination, &approval.allocations).hash() == used_for;
        resolve(draft, &approval, if is_paid { ApprovalStatus::Approved } else { ApprovalStatus::Expired })?;
    }
    Ok(())
}

pub(super) fn expire_those_of(draft: &mut Draft<'_>, grant: &Grant) -> Result<()> {
    for approval in unresolved(draft, grant.root(), |asker| asker == grant.id)? {
        resolve(draft, &approval, ApprovalStatus::Expired)?;
    }
    Ok(())
}

/// After `grant` was renewed: nothing that it or those `below` it have asked for outlasts it.
pub(super) fn cut_to_the_end_of(draft: &mut Draft<'_>, grant: &Grant, below: &[u64]) -> Result<()> {
    let expires_at = grant.expires_at;
    for approval in unresolved(draft, grant.root(), |asker| asker == grant.id || below.contains(&asker))? {
        if approval.status == ApprovalStatus::Pending && expires_at < approval.expires_at {
            draft.put(Approval { expires_at, ..Arc::unwrap_or_clone(approval) });
        }
    }
    Ok(())
}

/// After the ledger's time was set back.
pub(super) fn rewind(draft: &mut Draft<'_>, approval: &Approval) {
    let expires_at = whole_secs_after(draft.now, LONGEST_WAIT);
    if approval.status == ApprovalStatus::Pending && expires_at < approval.expires_at {
        draft.put(Approval { expires_at, ..approval.clone() });
    }
}

fn named(draft: &Draft<'_>, wallet: Address, reference: &str) -> Result<Option<Arc<Approval>>> {
    let name = draft.state().view::<ApprovalName>((wallet, reference.to_owned()))?;
    name.map(|name| draft.state().require_view(name.approval)).transpose()
}

/// Those whose outcome is not stored yet, though their time or their key may have ended. It reads only those of the
/// grants that are `wanted`, among `root` and all below it.
fn unresolved(draft: &Draft<'_>, root: u64, wanted: impl Fn(u64) -> bool) -> Result<Vec<Arc<Approval>>> {
    let Some(open) = draft.state().view::<OpenApprovals>(root)? else { return Ok(Vec::new()) };
    let is_anothers = |id: u64| open.askers.iter().any(|&(asked, asker)| asked == id && !wanted(asker));
    let ids: Vec<u64> = open.ids.iter().copied().filter(|&id| !is_anothers(id)).collect();
    let mut approvals = draft.state().require_all::<Approval>(&ids)?;
    approvals.retain(|approval| wanted(approval.grant_id));
    Ok(approvals)
}

fn whole_secs_after(now: Timestamp, span: Duration) -> Timestamp {
    Timestamp::from_secs(now.plus(span).as_secs())
}
