use std::io;

use valetkey_ledger::codec::DecodeError;
use valetkey_protocol::{Reason, Refusal};

pub(super) const REMEDY: &str = "run `valetkey repair --from BACKUP`, or restore a backup";

#[derive(Debug, thiserror::Error)]
pub(super) enum DiskError {
    #[error(transparent)]
    Sled(#[from] sled::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("a stored value is damaged: {0}")]
    Decode(#[from] DecodeError),
    #[error("{0}")]
    Damaged(String),
}

impl From<DiskError> for Refusal {
    fn from(error: DiskError) -> Self {
        tracing::error!(%error, "storage fault");
        Reason::Unavailable.because(format_args!("storage fault: {error}"))
    }
}
