//! What stands around each entry in the journal file.

use std::io;

pub(super) const LENGTH_BYTES: usize = 4;

pub(super) const LINK_BYTES: usize = 32;

/// Far above any real entry or commit. It bounds what damage can make a reader allocate.
pub(super) const LARGEST_ENTRY: u32 = 1 << 28;

/// What stands before an entry.
#[derive(Clone, Copy, Debug)]
pub(super) struct Length {
    pub(super) bytes: usize,
    /// The top bit, from format 2 on. Without it, every earlier entry had been synced when this one was written.
    pub(super) continues_commit: bool,
}

impl Length {
    const CONTINUES: u32 = 1 << 31;

    pub(super) fn read(stored: [u8; LENGTH_BYTES]) -> Option<Self> {
        let word = u32::from_be_bytes(stored);
        let bytes = u32::from_be_bytes(stored) & !Self::CONTINUES;
        (1..=LARGEST_ENTRY).contains(&bytes).then_some(Self { bytes: bytes as usize, continues_commit: word != bytes })
    }

    pub(super) fn write(self) -> io::Result<[u8; LENGTH_BYTES]> {
        let bytes = u32::try_from(self.bytes).ok().filter(|bytes| *bytes <= LARGEST_ENTRY);
        let bytes = bytes.ok_or_else(|| io::Error::other("a journal entry is too large"))?;
        Ok((if self.continues_commit { bytes | Self::CONTINUES } else { bytes }).to_be_bytes())
    }
}
