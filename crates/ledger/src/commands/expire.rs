use std::collections::HashSet;

use valetkey_protocol::{
    Amount, Evidence, Result, Timestamp,
    methods::{HoldStatus, Page, Sort},
};

use super::{Command, Names};
use crate::{
    Archive, List,
    draft::Draft,
    records::{Ending, Grant, Hold, Key},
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
    pub(super) fn key(self) -> Key {
        match self {
            Self::Grant(id) => Key::Grant(id),
            Self::Hold(id) => Key::Hold(id),
        }
    }

    /// Up to `limit` of each kind that are due at `now`.
    pub fn due(archive: &dyn Archive, now: Timestamp, limit: usize) -> Result<Vec<Self>> {
        Self::due_except(archive, now, limit, &HashSet::new())
    }

    /// The same, stepping past those in `failed`.
    pub fn due_except(
        archive: &dyn Archive,
        now: Timestamp,
        limit: usize,
        failed: &HashSet<Self>,
    ) -> Result<Vec<Self>> {
        let (mut due, page) =
            (Vec::new(), Page { offset: 0, limit: limit.saturating_add(failed.len()), sort: Sort::Ascending });
        for (list, expire) in
            [(List::ExpiringHolds, Self::Hold as fn(u64) -> Self), (List::ExpiringGrants, Self::Grant)]
        {
            let soonest = archive.list(&[list], page)?;
            let ripe = soonest.iter().take_while(|item| item.rank <= now.as_millis()).map(|item| expire(item.id));
            due.extend(ripe.filter(|expiry| !failed.contains(expiry)).take(limit));
        }
        Ok(due)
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
                if grant.ended.is_none() && grant.expires_at <= draft.now {
                    draft.put(Grant { ended: Some(Ending::Expired), ..grant });
                }
            }
            Self::Hold(id) => {
                let hold: Hold = draft.state().require(id)?;
                if hold.is_due(draft.now) {
                    draft.resolve(hold, HoldStatus::Expired, Amount::ZERO)?;
                }
            }
        }
        Ok(())
    }
}
