use std::{fmt, path::PathBuf};

use valetkey_protocol::Address;

use crate::{
    DatabaseUrl, OpenError,
    backend::{Damage, Inspected, Mendable, Opened, Opening},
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
    /// A warning for whoever reads a data folder whose ledger has moved on without it.
    pub fn outdated_by_migration(&self) -> Option<String> {
        let Self::Sled(folder) = self else { return None };
        let Err(OpenError::Moved { to, .. }) = crate::data_folder::MovedMark::of(folder).check(None) else {
            return None;
        };
        Some(format!("This ledger was migrated to {to}, and {self} lacks every change since. Use --database-url."))
    }

    pub(crate) fn open(&self, opening: Opening) -> Result<Opened, OpenError> {
        match self {
            Self::Sled(folder) => crate::data_folder::open(folder, &opening),
            Self::Postgres(url) => crate::postgres::open(url, opening),
        }
    }

    pub(crate) fn inspect(&self, damage: Damage) -> Result<Inspected, OpenError> {
        match self {
            Self::Sled(folder) => crate::data_folder::inspect(folder, damage),
            Self::Postgres(url) => crate::postgres::inspect(url),
        }
    }

    pub(crate) fn open_to_mend(&self, broker: Address, format: u32) -> Result<Box<dyn Mendable>, OpenError> {
        Ok(match self {
            Self::Sled(folder) => Box::new(crate::data_folder::JournalFile::open(folder, broker, format)?),
            Self::Postgres(url) => Box::new(crate::postgres::JournalTable::open(url, broker)?),
        })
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
