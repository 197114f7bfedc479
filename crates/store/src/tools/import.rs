//! Filling an empty store from a journal.

use valetkey_ledger::{Head, Names, Sealed};
use valetkey_protocol::Address;

use super::{Offline, Progress, ToolError, Totals, inspect, walk};
use crate::{Location, backend::Damage};

/// Copies the ledger at `from` into the empty store at `to`, and checks that the totals of the two agree.
pub fn migrate(from: &Location, to: &Location, progress: Progress<'_>) -> Result<Totals, ToolError> {
    let source = Offline::existing(from, Damage::Mend)?;
    let mut import = Import::begin(to, source.0.broker)?;
    let (end, expected) = inspect(&*source.0.source, |snapshot| {
        let end = snapshot.head()?;
        walk(snapshot, end, progress, |entries| import.append(entries))?;
        Ok((end, Totals::of(snapshot)?))
    })?;
    import.finish(end, Some(expected))
}

/// No broker starts on the store until this has finished. If it is cut short, the same import picks up from there.
pub(super) struct Import {
    store: Offline,
    name: String,
}

impl Import {
    pub(super) fn begin(location: &Location, broker: Address) -> Result<Self, ToolError> {
        let (mut store, name) = (Offline::open(location, Some(broker), Damage::Mend)?, location.to_string());
        if store.0.head != Head::EMPTY && !store.0.is_importing {
            return Err(ToolError::NotEmpty(name));
        }
        store.0.appender.set_importing(true)?;
        Ok(Self { store, name })
    }

    pub(super) fn append(&mut self, entries: &[Sealed]) -> Result<(), ToolError> {
        let appender = &mut self.store.0.appender;
        let head = appender.begin(&Names::default, &|_| {})?;
        let new = &entries[entries.partition_point(|sealed| sealed.entry.number < head.next)..];
        if new.first().is_some_and(|first| !first.follows(&head)) {
            return Err(ToolError::NotEmpty(self.name.clone()));
        }
        appender.commit(new)?;
        appender.tidy(&|_| {});
        Ok(())
    }

    pub(super) fn finish(mut self, end: Head, expected: Option<Totals>) -> Result<Totals, ToolError> {
        let (head, totals) = inspect(&*self.store.0.source, |snapshot| Ok((snapshot.head()?, Totals::of(snapshot)?)))?;
        if head != end {
            return Err(ToolError::NotEmpty(self.name));
        }
        if let Some(expected) = expected.filter(|expected| *expected != totals) {
            return Err(ToolError::Mismatch(format!("the totals differ. Source:\n{expected}Copy:\n{totals}")));
        }
        self.store.0.appender.set_importing(false)?;
        Ok(totals)
    }
}
