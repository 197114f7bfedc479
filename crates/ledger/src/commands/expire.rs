use valetkey_protocol::{
    Evidence, Result, Timestamp,
    methods::{Page, Sort},
};

use super::{Command, Names};
use crate::{
    Archive, List,
    draft::Draft,
    records::{Ending, Grant, Key},
};

/// Records that something has run out. The rules go by the time, recorded or not; the record tells watchers, and
/// keeps a clock that steps back from undoing it. It does nothing the second time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expire {
    Grant(u64),
}

impl Expire {
    /// Up to `limit` of each kind that are due at `now`.
    pub fn due(archive: &dyn Archive, now: Timestamp, limit: usize) -> Result<Vec<Self>> {
        let soonest = archive.list(&[List::ExpiringGrants], Page { offset: 0, limit, sort: Sort::Ascending })?;
        Ok(soonest.iter().take_while(|item| item.rank <= now.as_millis()).map(|item| Self::Grant(item.id)).collect())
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
        let Self::Grant(id) = *self;
        names.records.push(Key::Grant(id));
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        let Self::Grant(id) = *self;
        let grant: Grant = draft.state().require(id)?;
        if grant.ended.is_none() && grant.expires_at <= draft.now {
            draft.put(Grant { ended: Some(Ending::Expired), ..grant });
        }
        Ok(())
    }
}
