//! A large record is stored as its difference from the version before, so that a small request makes a small entry.
//!
//! The difference is between the items of MessagePack arrays and maps, and not between bytes. So it still applies once
//! a later release has appended fields to the record. A grant that was only paused, resumed or ended, or only follows
//! its parent's new address or expiry, is stored as its id and that, since one request can do so to thousands.

use std::collections::HashMap;

use alloy_primitives::Bytes;
use serde::{Deserialize, Serialize, de::IgnoredAny};
use valetkey_protocol::{Address, Result, Timestamp};

use crate::{
    codec,
    damage::damaged,
    records::{Delegation, Ending, Grant, Key, Record},
};

/// Only a record that was at least this large is amended by pieces. It must never rise, or
/// [`Replay`](crate::Replay) would lack old ones.
const LARGE_RECORD_BYTES: usize = 1024;
/// An item this small costs less to write out than to describe.
const SMALL_ITEM_BYTES: usize = 16;

/// Whether the next entry that changes `record` may hold only an amendment.
pub(crate) fn is_large(record: &Record) -> bool {
    codec::size(record) >= LARGE_RECORD_BYTES
}

/// How an entry changed one record.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Amendment {
    key: Key,
    pieces: Vec<Piece>,
    /// In place of pieces.
    #[serde(default)]
    switch: Option<Switch>,
}

/// What can happen to many grants at once. It applies only to one whose end has not been recorded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Switch {
    #[serde(rename = "p")]
    Paused(bool),
    #[serde(rename = "e")]
    Ended(Ending),
    #[serde(rename = "k")]
    ParentKey(Address),
    #[serde(rename = "x")]
    Expiry(Timestamp),
}

impl Switch {
    fn between(before: &Record, after: &Record) -> Option<Self> {
        let (Record::Grant(old), Record::Grant(new)) = (before, after) else { return None };
        let switch = match (new.ended, &new.delegation) {
            (Some(ending), _) => Self::Ended(ending),
            _ if old.paused != new.paused => Self::Paused(new.paused),
            (_, Some(delegation)) if old.delegation != new.delegation => Self::ParentKey(delegation.parent_key),
            (_, Some(_)) if old.expires_at != new.expires_at => Self::Expiry(new.expires_at),
            _ => return None,
        };
        (switch.apply(before).as_ref() == Some(after)).then_some(switch)
    }

    fn apply(self, before: &Record) -> Option<Record> {
        let Record::Grant(grant) = before else { return None };
        let grant = Some(Grant::clone(grant)).filter(|grant| grant.ended.is_none())?;
        Some(Record::from(match self {
            Self::Paused(paused) => Grant { paused, ..grant },
            Self::Ended(ending) => Grant { ended: Some(ending), ..grant },
            Self::ParentKey(parent_key) => {
                Grant { delegation: Some(Delegation { parent_key, ..grant.delegation? }), ..grant }
            }
            Self::Expiry(expires_at) => Grant { expires_at, ..grant },
        }))
    }
}

/// The next items of an array or a map, in terms of the earlier one's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Piece {
    /// This many, from this position.
    #[serde(rename = "k")]
    Kept(usize, usize),
    /// The array or map at this position, changed in turn.
    #[serde(rename = "e")]
    Edited(usize, Vec<Piece>),
    #[serde(rename = "n")]
    New(Bytes),
}

impl Amendment {
    /// `None` if `after` is better stored whole.
    pub(crate) fn between(before: &Record, after: &Record) -> Option<Self> {
        if let switch @ Some(_) = Switch::between(before, after) {
            return Some(Self { key: after.key(), pieces: Vec::new(), switch });
        }
        let old = Some(codec::encode(before)).filter(|old| old.len() >= LARGE_RECORD_BYTES)?;
        let new = codec::encode(after);
        let pieces = compare(&old, &new)?;
        // Nothing is written that would not read back.
        (rebuild(&old, &pieces)? == new).then(|| Self { key: after.key(), pieces, switch: None })
    }

    pub fn key(&self) -> &Key {
        &self.key
    }

    /// The record after the entry, given the one just before it.
    pub fn apply(&self, before: Option<&Record>) -> Result<Record> {
        let after = before.and_then(|before| match self.switch {
            Some(switch) => switch.apply(before),
            None => codec::decode(&rebuild(&codec::encode(before), &self.pieces)?).ok(),
        });
        after.filter(|after| after.key() == self.key).ok_or_else(|| {
            damaged(format_args!("a change to {:?} does not fit the record that came before it", self.key))
        })
    }
}

/// An array, or a map as its keys and values in turn.
struct Container<'a> {
    is_map: bool,
    items: Vec<&'a [u8]>,
}

impl<'a> Container<'a> {
    fn read(bytes: &'a [u8]) -> Option<Self> {
        let mut as_array = bytes;
        let mut as_map = bytes;
        let (is_map, count, mut rest) = match rmp::decode::read_array_len(&mut as_array) {
            Ok(count) => (false, count, as_array),
            Err(_) => (true, rmp::decode::read_map_len(&mut as_map).ok()?.checked_mul(2)?, as_map),
        };
        let next_item = |_| {
            let start = rest;
            rmp_serde::from_read::<_, IgnoredAny>(&mut rest).ok()?;
            Some(&start[..start.len() - rest.len()])
        };
        Some(Self { is_map, items: (0..count).map(next_item).collect::<Option<_>>()? })
    }
}

/// `None` unless both are arrays, or both maps.
fn compare(old: &[u8], new: &[u8]) -> Option<Vec<Piece>> {
    let old = Container::read(old)?;
    let new = Container::read(new)?;
    if old.is_map != new.is_map {
        return None;
    }
    let positions: HashMap<&[u8], usize> = old.items.iter().copied().zip(0..).collect();
    let mut pieces = Vec::new();
    for (position, &item) in new.items.iter().enumerate() {
        if let Some(Piece::Kept(start, count)) = pieces.last_mut()
            && old.items.get(*start + *count) == Some(&item)
        {
            *count += 1;
            continue;
        }
        let in_place = old.items.get(position);
        let kept = if in_place == Some(&item) { Some(position) } else { positions.get(item).copied() };
        let edited = || compare(in_place.filter(|_| item.len() > SMALL_ITEM_BYTES)?, item);
        pieces.push(match kept {
            Some(start) => Piece::Kept(start, 1),
            None => edited().map_or_else(|| Piece::New(item.to_vec().into()), |inner| Piece::Edited(position, inner)),
        });
    }
    Some(pieces)
}

fn rebuild(old: &[u8], pieces: &[Piece]) -> Option<Vec<u8>> {
    let old = Container::read(old)?;
    let mut body = Vec::new();
    let mut count = 0_usize;
    for piece in pieces {
        match piece {
            Piece::Kept(start, kept) => body.extend(old.items.get(*start..)?.get(..*kept)?.concat()),
            Piece::Edited(position, inner) => body.extend(rebuild(old.items.get(*position)?, inner)?),
            Piece::New(item) => body.extend_from_slice(item),
        }
        count += if let Piece::Kept(_, kept) = piece { *kept } else { 1 };
    }
    let mut bytes = Vec::new();
    let count = u32::try_from(count).ok()?;
    if old.is_map {
        rmp::encode::write_map_len(&mut bytes, count / 2)
    } else {
        rmp::encode::write_array_len(&mut bytes, count)
    }
    .ok()?;
    bytes.append(&mut body);
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    type Rows = Vec<(u64, String, BTreeMap<u8, u64>)>;

    #[test]
    fn a_few_edits_to_a_long_list_make_a_short_difference_that_reads_back() {
        let mut random = StdRng::seed_from_u64(5);
        let row = |random: &mut StdRng| {
            (random.random(), "x".repeat(random.random_range(0..40)), [(1, random.random())].into())
        };
        let mut rows: Rows = (0..300).map(|_| row(&mut random)).collect();
        for _ in 0..200 {
            let old = codec::encode(&("title", &rows));
            for _ in 0..2 {
                let at = random.random_range(0..rows.len());
                match random.random_range(0..4) {
                    0 => drop(rows.remove(at)),
                    1 => rows.insert(at, row(&mut random)),
                    2 => rows[at..].rotate_left(1),
                    _ => drop(rows[at].2.insert(random.random_range(0..3), random.random())),
                }
            }
            let new = codec::encode(&("title", &rows));
            let pieces = compare(&old, &new).unwrap();
            assert_eq!(rebuild(&old, &pieces), Some(new));
            assert!(codec::encode(&pieces).len() < 300, "{pieces:?}");
        }
    }

    #[test]
    fn a_difference_outlives_a_field_that_is_appended() {
        let text = "y".repeat(100);
        let pieces = compare(&codec::encode(&[(&text, 1)]), &codec::encode(&[(&text, 2)])).unwrap();
        assert_eq!(rebuild(&codec::encode(&[(&text, 1, ())]), &pieces), Some(codec::encode(&[(&text, 2)])));
        assert_eq!(rebuild(&codec::encode(&[0; 0]), &pieces), None);
    }
}
