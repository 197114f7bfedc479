use std::{sync::Arc, time::Duration};

use valetkey_ledger::Entry;

/// Hears from the writer thread, and must not keep it waiting.
pub trait Observer: Send + Sync {
    /// An entry is durable. Entries come in journal order, and before their answers.
    fn on_entry(&self, _entry: &Arc<Entry>) {}

    /// A group of entries took this long to write.
    fn on_sync(&self, _took: Duration) {}
}

impl Observer for () {}
