/// Files that are kept back for the store, the admin listener and connections being turned away.
const RESERVED: u64 = 384;

/// Raises the limit on open files, and gives how many of the `wanted` connections there is room for.
pub(crate) fn room_for_connections(wanted: usize) -> usize {
    let Ok(limit) = rlimit::increase_nofile_limit(u64::MAX) else { return wanted };
    usize::try_from(limit - RESERVED.min(limit / 2)).map_or(wanted, |room| room.min(wanted))
}
