use serde::{Deserialize, Serialize};

/// How far the entries of format 1 have been given the lists and records that later ones make for themselves. A ledger
/// without this record has yet to be served in a later format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Backfill {
    /// The number of the next entry to read. `None` if there is none left.
    pub unread: Option<u64>,
}

/// How far the entries from before format 5 have been given what a wallet's account of its payments needs. A ledger
/// without this record has yet to be served in a later format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AccountBackfill {
    /// The number of the next entry to read. `None` if there is none left.
    pub unread: Option<u64>,
}
