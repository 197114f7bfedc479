//! Filling an empty store from a journal.

use valetkey_ledger::{Head, Names, NoteRestore, Rules, Sealed, decide, records::Chain};
use valetkey_protocol::{Address, Limits, Timestamp, wire::Context};

use super::{Progress, ToolError, Totals, open_to_read, walk};
use crate::{
    Location,
    backend::{Commit, Damage, Opened, Opening},
    data_folder::MovedMark,
};

/// Copies the ledger at `from` into the empty store at `to`, and checks that the totals of the two agree. A data folder
/// is then marked, so that it is not served again.
pub fn migrate(from: &Location, to: &Location, progress: Progress<'_>) -> Result<Totals, ToolError> {
    let source = open_to_read(from, Damage::Mend)?;
    let target = to.to_string();
    let mark = if let Location::Sled(folder) = from { Some(MovedMark::of(folder)) } else { None };
    mark.iter().try_for_each(|mark| mark.check(Some(&target)))?;
    let mut import = Import::begin(to, source.broker)?;
    let (end, expected) = source.source.with_snapshot(|snapshot| {
        let end = snapshot.head()?;
        walk(snapshot, end, progress, |entries| import.append(entries))?;
        Ok::<_, ToolError>((end, Totals::of(snapshot)?))
    })??;
    let totals = import.check(end, Some(expected))?;
    // In this order, there is no moment at which both could be served.
    mark.iter().try_for_each(|mark| mark.set(&target))?;
    import.finish().map(|()| totals)
}

/// No broker starts on the store until this has finished. If it is cut short, the same import picks up from there.
pub(super) struct Import {
    store: Opened,
    name: String,
}

impl Import {
    pub(super) fn begin(location: &Location, broker: Address) -> Result<Self, ToolError> {
        // Opening it to write would raise the format of a ledger that is there by mistake.
        if let Ok(found) = location.inspect(Damage::Leave)
            && !found.is_importing
            && found.source.with_snapshot(|snapshot| snapshot.head())?? != Head::EMPTY
        {
            return Err(ToolError::NotEmpty(location.to_string()));
        }
        let opening = Opening {
            broker,
            may_create: true,
            challenge_bytes: 0,
            wake: Box::new(|| {}),
            time: None,
            decides_once: false,
        };
        let mut import = Self { store: location.open(opening)?, name: location.to_string() };
        if import.store.head != Head::EMPTY && !import.store.is_importing {
            return Err(import.not_empty());
        }
        import.store.appender.set_importing(true)?;
        Ok(import)
    }

    fn not_empty(&self) -> ToolError {
        ToolError::NotEmpty(self.name.clone())
    }

    pub(super) fn append(&mut self, entries: &[Sealed]) -> Result<(), ToolError> {
        let appender = &mut self.store.appender;
        loop {
            let head = appender.begin(&Names::default, &|_| {})?;
            let new = &entries[entries.partition_point(|sealed| sealed.entry.number < head.next)..];
            if new.first().is_some_and(|first| !first.follows(&head)) {
                return Err(ToolError::NotEmpty(self.name.clone()));
            }
            if appender.commit(new, &|_| {})? == Commit::Durable {
                appender.tidy(false, &|_| {});
                return Ok(());
            }
        }
    }

    /// Where the store should end if the import led to `end`: an earlier try may have got as far as its note.
    pub(super) fn past_notes(&self, mut end: Head) -> Result<Head, ToolError> {
        let is_note = |sealed: &Sealed, end: &Head| sealed.follows(end) && sealed.entry.notes_restore();
        self.store.source.with_snapshot(|snapshot| {
            while let Some(note) = snapshot.journal(end.next, 1)?.pop().filter(|sealed| is_note(sealed, &end)) {
                end = note.head();
            }
            Ok(end)
        })?
    }

    /// Makes withdrawals wait, if the ledger has a vault or `has_vault` says that it is served with one.
    pub(super) fn note_restore(&mut self, broker: Address, has_vault: bool, now: Timestamp) -> Result<bool, ToolError> {
        let appender = &mut self.store.appender;
        loop {
            let head = appender.begin(&Names::default, &|_| {})?;
            let state = appender.state();
            let has_vault = has_vault || state.view::<Chain>(())?.is_some_and(|chain| chain.vault.is_some());
            // The entry leaves the ledger's time and its request window as they are: this machine's clock is unchecked.
            let mut rules = Rules::new(Context { broker, assets: Vec::new(), limits: Limits::default() });
            rules.request_window = head.at.since(head.swept_to);
            let ((), note) = decide(&NoteRestore::new(now), &rules, state, &head, head.at)?;
            if appender.commit(note.filter(|_| has_vault).as_slice(), &|_| {})? == Commit::Durable {
                return Ok(has_vault);
            }
        }
    }

    pub(super) fn check(&self, end: Head, expected: Option<Totals>) -> Result<Totals, ToolError> {
        let (head, totals) = self.store.source.with_snapshot(|snapshot| (snapshot.head(), Totals::of(snapshot)))?;
        if head? != end {
            return Err(self.not_empty());
        }
        let totals = totals?;
        match expected.filter(|expected| *expected != totals) {
            Some(expected) => {
                Err(ToolError::Mismatch(format!("the totals differ. Source:\n{expected}Copy:\n{totals}")))
            }
            None => Ok(totals),
        }
    }

    pub(super) fn finish(mut self) -> Result<(), ToolError> {
        Ok(self.store.appender.set_importing(false)?)
    }
}

impl Drop for Import {
    fn drop(&mut self) {
        self.store.appender.close();
    }
}
