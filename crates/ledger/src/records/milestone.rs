use serde::{Deserialize, Serialize};
use valetkey_protocol::Timestamp;

/// When something happened to the ledger as a whole.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Milestone {
    pub occasion: Occasion,
    pub at: Timestamp,
    /// The number of the entry that recorded it.
    pub entry: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Occasion {
    /// Requests stamped later than this may have a `valid_until`. Format 1 ignored that param, and so kept the
    /// markers of an earlier one only for the ordinary window.
    LongRequests,
    /// A broker that gives money away first ran on it.
    DevMode,
    /// Its time was last set back, to this.
    TimeReset,
    /// It was last restored from a backup, and so may have forgotten vouchers that are still good.
    Restore,
}
