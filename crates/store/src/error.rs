use std::{io, path::PathBuf};

use valetkey_protocol::Address;

/// Why a store could not be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    #[error("the data folder {0} is in use by another valetkey process; stop that one, or choose another --data-dir")]
    InUse(PathBuf),
    #[error("cannot use {path}: {cause}")]
    Io { path: PathBuf, cause: io::Error },
    #[error(
        "the store has format version {found}, and this valetkey reads up to version {supported}; upgrade valetkey"
    )]
    NewerFormat { found: u32, supported: u32 },
    #[error(
        "the store belongs to broker {stored}, but this broker key is that of {given}; set VALETKEY_BROKER_KEY to the \
         key that the store was made with"
    )]
    OtherBroker { stored: Address, given: Address },
    #[error("{0}; an asset's terms are fixed at its first use")]
    AssetChanged(String),
    #[error("cannot use the database {url}: {cause}")]
    Database { url: String, cause: String },
    #[error("{0} holds no valetkey ledger")]
    NoLedger(String),
    #[error("a migration or restore into this store did not finish; run it again")]
    Unfinished,
    #[error("the store cannot be read: {0}")]
    Unreadable(String),
    #[error(
        "this ledger was migrated to {to}, and serving both would let its money be spent twice; use --database-url. \
         Only if that database has never been served and never will be, delete {mark} to undo this"
    )]
    Moved { to: String, mark: PathBuf },
    #[error(
        "this ledger holds money and has never run under --dev, which would mint into it; leave --dev out, or give it \
         another --data-dir or database"
    )]
    RealLedger,
    #[error("{0}; a ledger keeps its chain, its vault and its backed assets for good")]
    ChainChanged(String),
}

impl OpenError {
    pub(crate) fn io(path: impl Into<PathBuf>) -> impl FnOnce(io::Error) -> Self {
        |cause| Self::Io { path: path.into(), cause }
    }

    pub(crate) fn unreadable(cause: impl std::fmt::Display) -> Self {
        Self::Unreadable(cause.to_string())
    }

    pub(crate) fn check_broker(stored: Address, given: Option<Address>) -> Result<Address, Self> {
        given.filter(|given| *given != stored).map_or(Ok(stored), |given| Err(Self::OtherBroker { stored, given }))
    }
}
