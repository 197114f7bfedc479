use valetkey_ledger::{Audit, Entry};

use super::ToolError;

pub(super) fn check(audit: &mut Audit, entry: &Entry) -> Result<(), ToolError> {
    audit.check(entry).map_err(|finding| fault(entry, finding))
}

pub(super) fn fault(entry: &Entry, finding: String) -> ToolError {
    ToolError::Mismatch(format!("journal entry {}: {finding}", entry.number))
}
