use valetkey_protocol::{Evidence, Result, Timestamp};

use crate::{Command, Entry, Names, draft::Draft, records::Occasion};

const METHOD: &str = "restore";

/// Records that the ledger has come from a backup. Withdrawals then wait until each voucher that it may have
/// forgotten has run out.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NoteRestore {
    pub at: Timestamp,
}

impl NoteRestore {
    pub fn new(at: Timestamp) -> Self {
        Self { at }
    }
}

impl Command for NoteRestore {
    type Output = ();

    fn method(&self) -> &'static str {
        METHOD
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: "{}".into() }
    }

    fn names(&self, _: &mut Names) {}

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        draft.record_milestone(Occasion::Restore, self.at.max(draft.now));
        Ok(())
    }
}

impl Entry {
    pub fn notes_restore(&self) -> bool {
        self.method == METHOD
    }
}
