//! Mending a journal from a backup.

use std::{collections::BTreeSet, fs::File, io::Seek, path::Path};

use super::{Progress, ToolError, backup::Backup};
use crate::{Location, OpenError, backend::Likeness};

/// Puts back each entry that is damaged or missing at `location` and that the backup at `path` has. Gives their numbers.
///
/// Nothing is written unless the backup is whole, and the hash chain shows it to be of this very history.
pub fn repair(location: &Location, path: &Path, progress: Progress<'_>) -> Result<Vec<u64>, ToolError> {
    let mut file = File::open(path).map_err(OpenError::io(path))?;
    let backup = Backup::open(&file)?;
    let mut journal = location.open_to_mend(backup.broker, backup.format)?;

    // An entry that is known to be the same vouches, by its hash, for all before it.
    let mut damaged = BTreeSet::new();
    let mut vouched_for = 0;
    let end = backup.read(&mut |done, total| progress(done, total.saturating_mul(2)), |sealed| {
        let likeness = journal.compare(sealed)?;
        damaged.extend((likeness != Likeness::Same).then_some(sealed.entry.number));
        vouched_for = if likeness == Likeness::Unlike { vouched_for } else { sealed.entry.number };
        Ok(())
    })?;
    journal.check_broker()?;
    if let Some(first) = damaged.range(vouched_for + 1..).next()
        && !journal.goes_on_from(&end, vouched_for)?
    {
        return Err(ToolError::Mismatch(format!(
            "from journal entry {first} on, the backup is of another history than this ledger; nothing was changed"
        )));
    }

    file.rewind()?;
    Backup::open(&file)?.read(&mut |done, total| progress(total + done, total * 2), |sealed| {
        if damaged.contains(&sealed.entry.number) {
            journal.mend(sealed)?;
        }
        Ok(())
    })?;
    Ok(damaged.into_iter().collect())
}
