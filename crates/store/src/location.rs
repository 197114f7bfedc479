use std::{fmt, path::PathBuf};

use crate::{
    DatabaseUrl, OpenError,
    backend::{Opened, Opening},
};

/// Where the ledger is kept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Location {
    /// A data folder, which one process has to itself.
    Sled(PathBuf),
    /// A database, which any number of brokers can share.
    Postgres(DatabaseUrl),
}

impl Location {
    pub(crate) fn open(&self, opening: Opening) -> Result<Opened, OpenError> {
        match self {
            Self::Sled(folder) => crate::sled::open(folder, &opening),
            Self::Postgres(url) => crate::postgres::open(url, opening),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sled(folder) => folder.display().fmt(formatter),
            Self::Postgres(url) => url.fmt(formatter),
        }
    }
}
