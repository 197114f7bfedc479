//! The replay markers that have not been swept, held so that a busy minute's millions take little memory.

use std::collections::{BTreeMap, HashSet};

use valetkey_ledger::Marker;
use valetkey_protocol::Timestamp;

/// Half of a marker's id, which is a hash. A clash could only refuse a request, and finding one with another
/// client's takes some 2^128 tries.
pub(super) type Fingerprint = [u8; 16];

/// By the second of their stamp.
type Fingerprints = BTreeMap<u64, HashSet<Fingerprint, foldhash::fast::RandomState>>;

/// Each is in one of the two.
#[derive(Default)]
pub(super) struct Markers {
    saved: Fingerprints,
    unsaved: Fingerprints,
}

impl Markers {
    pub(super) fn contains(&self, marker: &Marker) -> bool {
        holds(&self.unsaved, marker) || holds(&self.saved, marker)
    }

    /// A reset of the time writes markers again. Each is saved once, as the index knows a run by its first.
    pub(super) fn insert(&mut self, marker: &Marker) {
        if !holds(&self.saved, marker) {
            self.unsaved.entry(marker.stamped.as_secs()).or_default().insert(fingerprint(marker));
        }
    }

    pub(super) fn restore(&mut self, second: u64, fingerprints: &[Fingerprint]) {
        self.saved.entry(second).or_default().extend(fingerprints);
    }

    /// Forgets the seconds that are wholly before `swept_to`, and gives what is new among the rest.
    pub(super) fn sweep(&mut self, swept_to: Timestamp) -> Unsaved {
        self.saved = self.saved.split_off(&swept_to.as_secs());
        let new = std::mem::take(&mut self.unsaved).split_off(&swept_to.as_secs());
        let new: Unsaved =
            new.into_iter().map(|(second, fingerprints)| (second, Vec::from_iter(fingerprints))).collect();
        new.iter().for_each(|(second, fingerprints)| self.restore(*second, fingerprints));
        new
    }
}

pub(super) type Unsaved = BTreeMap<u64, Vec<Fingerprint>>;

fn holds(fingerprints: &Fingerprints, marker: &Marker) -> bool {
    fingerprints.get(&marker.stamped.as_secs()).is_some_and(|second| second.contains(&fingerprint(marker)))
}

fn fingerprint(marker: &Marker) -> Fingerprint {
    std::array::from_fn(|position| marker.id[position])
}

#[cfg(test)]
mod tests {
    use valetkey_protocol::Digest;

    use super::*;

    #[test]
    fn a_sweep_keeps_every_marker_from_its_moment_on_and_saves_each_once() {
        let marker = |millis| Marker { stamped: Timestamp::from_millis(millis), id: Digest::repeat_byte(7) };
        let mut markers = Markers::default();
        [999, 1500, 2000, 1500].map(marker).iter().for_each(|marker| markers.insert(marker));
        assert!(!markers.contains(&Marker { id: Digest::ZERO, ..marker(1500) }));

        let unsaved = markers.sweep(Timestamp::from_millis(1500));
        assert_eq!(unsaved, [(1, vec![[7; 16]]), (2, vec![[7; 16]])].into());
        assert_eq!([999, 1500, 2000].map(|millis| markers.contains(&marker(millis))), [false, true, true]);
        markers.insert(&marker(2000));
        assert!(markers.sweep(Timestamp::from_millis(1500)).is_empty());
    }
}
