use std::{collections::HashSet, hash::Hash};

use valetkey_protocol::{
    Amount, Evidence, Result, Timestamp,
    methods::{ApprovalStatus, HoldStatus, Page, Sort},
};

use crate::{
    Archive, Command, List, Names,
    commands::{approvals, keys::orders},
    draft::Draft,
    records::{Approval, Ending, Grant, Hold, Key},
};

/// Records that something has run out. The rules go by the time, recorded or not; the record tells watchers, and
/// keeps a clock that steps back from undoing it. It does nothing the second time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Expire {
    Grant(u64),
    /// Releases it, too.
    Hold(u64),
}

impl Expire {
    pub(in crate::commands) fn key(self) -> Key {
        match self {
            Self::Grant(id) => Key::Grant(id),
            Self::Hold(id) => Key::Hold(id),
        }
    }

    /// Up to `limit` of each kind that are due at `now`.
    pub fn due(archive: &dyn Archive, now: Timestamp, limit: usize) -> Result<Vec<Self>> {
        Self::due_except(archive, now, limit, &HashSet::new())
    }

    /// Up to `limit` of each kind that are due at `now`, stepping past those in `failed`.
    pub fn due_except(
        archive: &dyn Archive,
        now: Timestamp,
        limit: usize,
        failed: &HashSet<Self>,
    ) -> Result<Vec<Self>> {
        let mut expiries = due(archive, List::ExpiringHolds, Self::Hold, now, limit, failed)?;
        expiries.extend(due(archive, List::ExpiringGrants, Self::Grant, now, limit, failed)?);
        Ok(expiries)
    }
}

/// Records that an approval has run out. It does nothing the second time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct ExpireApproval(pub u64);

impl ExpireApproval {
    /// Up to `limit` that are due at `now`, stepping past those in `failed`.
    pub fn due_except(
        archive: &dyn Archive,
        now: Timestamp,
        limit: usize,
        failed: &HashSet<Self>,
    ) -> Result<Vec<Self>> {
        due(archive, List::ExpiringApprovals, Self, now, limit, failed)
    }
}

fn due<T: Eq + Hash>(
    archive: &dyn Archive,
    list: List,
    expire: fn(u64) -> T,
    now: Timestamp,
    limit: usize,
    failed: &HashSet<T>,
) -> Result<Vec<T>> {
    let soonest =
        archive.list(&[list], Page { offset: 0, limit: limit.saturating_add(failed.len()), sort: Sort::Ascending })?;
    let ripe = soonest.iter().take_while(|item| item.rank <= now.as_millis()).map(|item| expire(item.id));
    Ok(ripe.filter(|expiry| !failed.contains(expiry)).take(limit).collect())
}

impl Command for ExpireApproval {
    type Output = ();

    fn method(&self) -> &'static str {
        "expire"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Clock
    }

    fn names(&self, names: &mut Names) {
        names.records.push(Key::Approval(self.0));
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        let approval = draft.state().require_view::<Approval>(self.0)?;
        if approval.is_due(draft.now) {
            approvals::resolve(draft, &approval, ApprovalStatus::Expired)?;
        }
        Ok(())
    }
}

impl Command for Expire {
    type Output = ();

    fn method(&self) -> &'static str {
        "expire"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Clock
    }

    fn names(&self, names: &mut Names) {
        names.records.push(self.key());
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        match *self {
            Self::Grant(id) => {
                let grant: Grant = draft.state().require(id)?;
                // It may be due by a time that an order has changed.
                orders::finish_for(draft, &grant)?;
                if grant.ended.is_none() && grant.expires_at <= draft.now {
                    draft.put(Grant { ended: Some(Ending::Expired), ..grant });
                }
            }
            Self::Hold(id) => {
                let hold: Hold = draft.state().require(id)?;
                if hold.is_due(draft.now) {
                    draft.resolve_hold(hold, HoldStatus::Expired, Amount::ZERO)?;
                }
            }
        }
        Ok(())
    }
}
