//! Catching up with the entries that the index does not have.

use valetkey_ledger::State;

use super::{error::DiskError, journal::End, layers::Layers};

const ENTRIES_AT_ONCE: usize = 256;

/// Goes as far as the entries are whole. `secure` is called with the start and the end of each run, before a checkpoint
/// can rest on it.
pub(super) fn to_the_end(
    layers: &Layers,
    mut secure: impl FnMut(&End, &End) -> Result<(), DiskError>,
) -> Result<(), DiskError> {
    loop {
        let start = layers.end();
        for _ in 0..ENTRIES_AT_ONCE {
            let Some(mut sealed) = layers.journal.find(layers.end().place())? else { break };
            let completed = sealed.complete(|amendment| amendment.apply(layers.record(amendment.key())?.as_ref()));
            completed.map_err(|refusal| DiskError::Damaged(refusal.message))?;
            layers.publish(&[sealed]);
        }
        if layers.end() == start {
            return Ok(());
        }
        secure(&start, &layers.end())?;
        if layers.is_checkpoint_due() {
            layers.checkpoint()?;
        }
    }
}
