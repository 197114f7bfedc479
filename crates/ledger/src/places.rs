//! From a time to a place in the journal.

use std::ops::Range;

use valetkey_protocol::{
    Result, Timestamp,
    methods::{AdminResetTime, Method, Page, Sort},
};

use crate::{Archive, Entry, Item, List, Listing, State};

impl Entry {
    /// Whether the ledger's time went back to this entry's.
    pub fn resets_time(&self) -> bool {
        self.method == AdminResetTime::NAME
    }

    pub(crate) fn listing_as_reset(&self) -> Option<Listing> {
        self.resets_time().then(|| Listing {
            list: List::TimeResets,
            item: Item::due(self.at, self.number),
            present: true,
        })
    }
}

/// The id that follows the last entry made before `time`, or else the end of `ids` that is nearest to that.
///
/// So a later time never has an earlier place, and what a wrong clock has dated ahead counts as made when the time was
/// set back.
pub(crate) fn place_of(archive: &dyn Archive, time: Timestamp, ids: Range<u64>) -> Result<u64> {
    let resets = archive.list(&[List::TimeResets], Page { offset: 0, limit: usize::MAX, sort: Sort::Ascending })?;
    // Between two resets, times never go back.
    let start = resets.iter().filter(|reset| reset.rank < time.as_millis()).map(|reset| reset.id).max().unwrap_or(1);
    let end = resets.iter().map(|reset| reset.id).filter(|id| *id > start).min().unwrap_or(u64::MAX);
    let low = start.clamp(ids.start, ids.end);
    let high = end.clamp(ids.start, ids.end);

    let state: &dyn State = archive;
    if low == high || state.require_entry(low)?.at >= time {
        return Ok(low);
    }
    if state.require_entry(high - 1)?.at < time {
        return Ok(high);
    }
    first_entry_from(state, time, low, high)
}

/// The first entry made at `time` or later, among those from `low` to before `high`, whose times never go back.
pub(crate) fn first_entry_from(state: &dyn State, time: Timestamp, mut low: u64, mut high: u64) -> Result<u64> {
    while low < high {
        let middle = state.require_entry(low.midpoint(high - 1))?;
        (low, high) = if middle.at < time { (middle.next, high) } else { (low, middle.number) };
    }
    Ok(low)
}
