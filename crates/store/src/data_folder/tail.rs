//! What follows the journal's last whole entry: a commit that a crash tore, or damage to ones that were answered.
//!
//! A commit is written over zeros, and is synced before the next begins. So a torn one is the last, and what it lacks
//! reads as zeros: its end or, after a power cut, any of its sectors.

use valetkey_ledger::Sealed;
use valetkey_protocol::Digest;

use super::frame::{LENGTH_BYTES, LINK_BYTES, Length};

const SECTOR_BYTES: usize = 512;
/// A page that was being written when the power went can hold anything.
const PAGE_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tail {
    Torn,
    /// More than one torn commit can explain.
    Damaged,
}

impl Tail {
    /// `bytes` start at `offset` in the file, and run to its end. `None` if they are all zeros.
    pub(super) fn judge(bytes: &[u8], offset: u64) -> Option<Self> {
        let written = bytes.iter().rposition(|byte| *byte != 0)? + 1;
        let first_ends =
            bytes.first_chunk().and_then(|it| Length::read(*it)).map(|it| LENGTH_BYTES + it.bytes + LINK_BYTES);
        let mut is_one_entry = written <= first_ends.unwrap_or(PAGE_BYTES);
        for later in whole_entries(bytes) {
            if !later.continues_commit {
                return Some(Self::Damaged);
            }
            is_one_entry = false;
        }
        let is_length_sound = first_ends.and_then(|end| bytes.get(end..)).is_some_and(starts_with_an_entry);
        // Its own leading zeros can be all that the commit has in its first sector.
        let sound = if is_length_sound { LENGTH_BYTES } else { 0 };
        Some(if is_one_entry || lacks_a_sector(&bytes[..written], offset, sound) { Self::Torn } else { Self::Damaged })
    }
}

/// The first `sound` bytes are known to be as they were written.
fn lacks_a_sector(bytes: &[u8], offset: u64, sound: usize) -> bool {
    let to_boundary = SECTOR_BYTES - usize::try_from(offset % SECTOR_BYTES as u64).unwrap_or_default();
    let (first, rest) = bytes.split_at(to_boundary.min(bytes.len()));
    let first = Some(first).filter(|first| first.len() > sound);
    first.into_iter().chain(rest.chunks(SECTOR_BYTES)).any(|sector| sector.iter().all(|byte| *byte == 0))
}

/// Whether a length is followed by what every entry starts with: a MessagePack array of many fields.
fn starts_with_an_entry(bytes: &[u8]) -> bool {
    bytes
        .split_first_chunk()
        .is_some_and(|(length, rest)| Length::read(*length).is_some() && matches!(rest, [0x9e | 0x9f | 0xdc, ..]))
}

/// The entries anywhere in `bytes` that stand between their own link and the one before.
pub(super) fn whole_entries(bytes: &[u8]) -> impl Iterator<Item = Length> {
    (LINK_BYTES..bytes.len()).filter(|&start| starts_with_an_entry(&bytes[start..])).filter_map(|start| {
        let (length, rest) = bytes[start..].split_first_chunk()?;
        let length = Length::read(*length)?;
        let (entry, rest) = rest.split_at_checked(length.bytes)?;
        let previous = Digest::from_slice(&bytes[start - LINK_BYTES..start]);
        rest.starts_with(Sealed::link(previous, entry).as_slice()).then_some(length)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Four entries of about 700 bytes, and zeros.
    fn frames(is_one_commit: bool) -> Vec<u8> {
        let (mut bytes, mut link) = (Vec::new(), Digest::ZERO);
        for number in 1..=4 {
            let entry = [&[0x9f][..], &[number; 663]].concat();
            link = Sealed::link(link, &entry);
            let length = Length { bytes: entry.len(), continues_commit: is_one_commit && number > 1 };
            bytes.extend([&length.write().unwrap()[..], &entry, link.as_slice()].concat());
        }
        [bytes, vec![0; 999]].concat()
    }

    #[test]
    fn only_zeros_within_the_last_commit_are_a_tear() {
        let judge = |is_one_commit, edit: fn(&mut [u8])| {
            let mut bytes = frames(is_one_commit);
            edit(&mut bytes);
            Tail::judge(&bytes, 1024)
        };
        let holes: [fn(&mut [u8]); 2] = [|it| it[..512].fill(0), |it| it[512..1024].fill(0)];
        for hole in holes {
            assert_eq!([true, false].map(|it| judge(it, hole)), [Some(Tail::Torn), Some(Tail::Damaged)]);
        }
        let faults: [fn(&mut [u8]); 3] = [|it| it[100] ^= 1, |it| it[1] ^= 1, |it| it[100..2700].fill(7)];
        for fault in faults {
            assert_eq!([true, false].map(|it| judge(it, fault)), [Some(Tail::Damaged); 2]);
        }
        assert_eq!(judge(true, |it| it[300..].fill(0)), Some(Tail::Torn));
        assert_eq!(judge(true, |it| it.fill(0)), None);
    }

    #[test]
    fn a_commit_is_judged_alike_wherever_in_a_sector_it_starts() {
        for offset in 0..SECTOR_BYTES {
            let (mut flipped, mut torn) = (frames(true), frames(true));
            flipped[100] ^= 1;
            assert_eq!(Tail::judge(&flipped, offset as u64), Some(Tail::Damaged), "at {offset}");
            torn[..SECTOR_BYTES - offset].fill(0);
            assert!(torn == frames(true) || Tail::judge(&torn, offset as u64) == Some(Tail::Torn), "at {offset}");
        }
    }
}
