//! An entry on its way into storage, with amendments for its large records, and on its way back.

use std::{collections::HashMap, sync::Arc};

use valetkey_protocol::Result;

use crate::{
    Amendment, Entry, Head, Sealed, State,
    amendment::is_large,
    codec,
    meter::Metered,
    records::{Key, Record},
};

const USUAL_ENTRY_BYTES: usize = 1280;

impl Entry {
    /// The entry as it is stored, if that has any amendments. `before` is the state that it was decided on.
    fn amended(&self, before: &dyn State) -> Result<Option<Self>> {
        let mut records = Vec::new();
        let mut amendments = Vec::new();
        for record in &self.records {
            match before.record(&record.key())?.and_then(|earlier| Amendment::between(&earlier, record)) {
                Some(amendment) => amendments.push(amendment),
                None => records.push(record.clone()),
            }
        }
        Ok((!amendments.is_empty()).then(|| Self { records, amendments, ..self.clone() }))
    }

    /// The changes that [`Self::records`] lacks until the entry is [completed](Sealed::complete).
    pub fn amendments(&self) -> &[Amendment] {
        &self.amendments
    }
}

impl Sealed {
    pub(crate) fn new(previous: &Head, entry: Entry, before: &Metered<'_, dyn State + '_>) -> Result<Self> {
        let mut bytes = codec::encode_sized(&entry, USUAL_ENTRY_BYTES);
        before.meter.count_entry(&entry, bytes.len())?;
        if bytes.len() > USUAL_ENTRY_BYTES
            && let Some(amended) = entry.amended(before.base)?
        {
            bytes = codec::encode(&amended);
        }
        Ok(Self { hash: Self::link(previous.hash, &bytes), entry: Arc::new(entry), bytes })
    }

    /// Puts into an entry that was read from storage the record that `resolve` makes of each amendment.
    pub fn complete(&mut self, resolve: impl FnMut(&Amendment) -> Result<Record>) -> Result<()> {
        complete(&mut self.entry, resolve)
    }

    /// Puts `records` in place of its amendments, for a reader that cannot work out each of those.
    pub fn complete_with(&mut self, records: Vec<Record>) {
        complete_with(&mut self.entry, records);
    }
}

fn complete(entry: &mut Arc<Entry>, resolve: impl FnMut(&Amendment) -> Result<Record>) -> Result<()> {
    let amended = entry.amendments.iter().map(resolve).collect::<Result<_>>()?;
    complete_with(entry, amended);
    Ok(())
}

fn complete_with(entry: &mut Arc<Entry>, records: Vec<Record>) {
    if !(entry.amendments.is_empty() && records.is_empty()) {
        let entry = Arc::make_mut(entry);
        entry.amendments.clear();
        entry.records.extend(records);
        entry.records.sort_by_key(Record::key);
    }
}

/// [`State::entry`], for a store that has [`State::stored_entry`].
pub fn completed_entry(state: &dyn State, id: u64) -> Result<Option<Arc<Entry>>> {
    let Some(mut entry) = state.stored_entry(id)? else { return Ok(None) };
    let number = entry.number;
    complete(&mut entry, |last| {
        let mut amendments = vec![last.clone()];
        let mut number = number;
        loop {
            let earlier = state.require_entry(number.saturating_sub(1))?;
            if let Some(whole) = earlier.records.iter().find(|record| record.key() == *last.key()) {
                return amendments.iter().rev().try_fold(whole.clone(), |record, next| next.apply(Some(&record)));
            }
            amendments.extend(earlier.amendments.iter().filter(|it| it.key() == last.key()).cloned());
            number = earlier.number;
        }
    })?;
    Ok(Some(entry))
}

/// Completes the entries of a journal that is read from its start. It holds the latest of each large record, and of
/// each grant that has not ended.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Replay {
    large: HashMap<Key, Record>,
}

impl Replay {
    pub fn complete(&mut self, sealed: &mut Sealed) -> Result<()> {
        sealed.complete(|amendment| amendment.apply(self.large.get(amendment.key())))?;
        for record in &sealed.entry.records {
            let can_be_switched = matches!(record, Record::Grant(grant) if grant.ended.is_none());
            if can_be_switched || (!record.is_final() && is_large(record)) {
                self.large.insert(record.key(), record.clone());
            } else {
                self.large.remove(&record.key());
            }
        }
        Ok(())
    }
}
