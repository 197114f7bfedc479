//! The ways in which the database fails a broker.

use tokio_postgres::error::{DbError, SqlState};
use valetkey_ledger::codec::DecodeError;

#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("{}", describe(.0))]
    Postgres(#[from] tokio_postgres::Error),
    #[error("{0}")]
    Unreachable(String),
    #[error("the database did not answer in time")]
    Late,
    #[error("the database confirms no commit; its disk or a synchronous standby may be down")]
    Unconfirmed,
    #[error("the database has lost changes that were answered; the operator must look into it and restart the broker")]
    Diverged,
    #[error("{0}")]
    Damaged(String),
    /// Until it is mended, this broker cannot follow the journal, and so can add nothing to it.
    #[error("journal entry {0} is damaged or missing; the operator must run `valetkey repair --from BACKUP`")]
    Unreadable(u64),
    /// The tables show the ledger as it once was, with keys that were revoked since.
    #[error("a migration or restore into the database has not finished")]
    Importing,
    #[error("a newer valetkey has upgraded the database; the operator must stop this broker and start that release")]
    Upgraded,
    #[error("this broker has had no turn to commit; it may be overloaded")]
    Outrun,
}

impl Fault {
    fn server_error(&self) -> Option<&DbError> {
        if let Self::Postgres(error) = self { error.as_db_error() } else { None }
    }

    fn is_of_class(&self, classes: &[&str]) -> bool {
        self.server_error().is_some_and(|error| classes.iter().any(|class| error.code().code().starts_with(class)))
    }

    /// Whether the data broke a type or a constraint.
    pub(super) fn is_violation(&self) -> bool {
        self.is_of_class(&["22", "23"])
    }

    /// Whether the database answers, but is read-only, denies a right or lacks room.
    pub(super) fn is_denial(&self) -> bool {
        self.is_of_class(&["25", "42", "53"])
    }

    pub(super) fn lacks_right(&self) -> bool {
        self.is_of_class(&[SqlState::INSUFFICIENT_PRIVILEGE.code(), SqlState::INVALID_SCHEMA_NAME.code()])
    }

    pub(super) fn is_lock_timeout(&self) -> bool {
        self.server_error().is_some_and(|error| *error.code() == SqlState::LOCK_NOT_AVAILABLE)
    }

    /// Whether a call of `valetkey_append` that failed so is sure to have written nothing. An error that cannot be
    /// placed may have come after its commit, or from a pooler that lost the database.
    pub(super) fn rules_out_commit(&self) -> bool {
        let place = self.server_error().and_then(DbError::where_).unwrap_or_default();
        self.is_of_class(&["22", "23", "25", "2D", "40", "42"])
            || ["valetkey_try(", "valetkey_read(", "pg_sleep("].iter().any(|routine| place.contains(routine))
    }
}

impl From<DecodeError> for Fault {
    fn from(error: DecodeError) -> Self {
        Self::Damaged(format!("a stored value is damaged: {error}"))
    }
}

/// The driver keeps the cause of an error in its source.
pub(super) fn describe(error: &tokio_postgres::Error) -> String {
    std::error::Error::source(error).map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"))
}
