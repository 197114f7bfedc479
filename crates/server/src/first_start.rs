//! Telling a first start from one whose ledger is lost, or is looked for in the wrong place.

use std::{fs, path::PathBuf};

use crate::Config;

impl Config {
    /// While this file is there, a start may make an empty ledger. A start that makes the broker key makes it too, and
    /// one that has opened a ledger removes it.
    pub(crate) fn new_ledger_path(&self) -> PathBuf {
        self.data_dir.join("new-ledger")
    }

    /// Whether nothing in the data folder shows that there has been a ledger.
    pub(crate) fn may_create_ledger(&self, is_key_stored: bool) -> bool {
        // With a database, a ledger in the folder has yet to be migrated, or has gone to another one.
        let has_had_ledger = self.data_dir.join(if self.database_url.is_some() { "ledger" } else { "lock" }).exists();
        let has_key = is_key_stored && self.broker_key_path().exists();
        self.new_ledger_path().exists() || !(has_had_ledger || has_key)
    }

    /// Lets a first start that is cut short be tried again. If this fails, making the ledger will too.
    pub(crate) fn allow_new_ledger(&self) {
        let _ = crate::secrets::create(&self.new_ledger_path(), "The next start may make an empty ledger.");
    }

    pub(crate) fn note_ledger_opened(&self) {
        let _ = fs::remove_file(self.new_ledger_path());
    }
}
