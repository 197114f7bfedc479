//! How much each scenario does.

use valetkey_protocol::wire::Dialect;

pub(super) const BOTS: usize = 32;
pub(super) const DIALECTS: [Dialect; 2] = [Dialect::Nitro, Dialect::JsonRpc];

/// Two brokers that are compared take this many turns each, so that the drift of the machine's speed hits both.
pub(super) const TURNS: usize = 8;

/// Requests are signed a round at a time, or the first would be stale before the last was sent.
pub(super) fn rounds(total: usize, size: usize) -> impl Iterator<Item = usize> {
    (0..total).step_by(size).map(move |done| size.min(total - done))
}
