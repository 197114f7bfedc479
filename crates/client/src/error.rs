use jsonrpsee::{
    client_transport::ws::WsHandshakeError, core::ClientError, http_client::transport::Error as HttpError,
};
use valetkey_protocol::{Reason, Refusal};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The broker said no.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// No answer came. A change may or may not have been made.
    #[error("cannot reach the broker: {0}")]
    Unreachable(String),
    /// The client gave up without learning whether a payment was made. Send it again under this reference.
    #[error("the payment with reference {reference:?} may or may not have been made: {cause}")]
    InDoubt { reference: String, cause: Box<Self> },
    /// What answered does not speak as a valetkey broker does.
    #[error("unexpected answer: {0}")]
    Unexpected(String),
}

impl Error {
    /// Whether trying again a little later may succeed.
    pub fn is_transient(&self) -> bool {
        self.leaves_doubt() || self.reason().is_some_and(Reason::is_transient)
    }

    /// Whether a change may have been made all the same.
    pub fn leaves_doubt(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::InDoubt { .. }) || self.reason() == Some(Reason::OutcomeUnknown)
    }

    /// Whether the broker had looked the reference up when it refused, and so had not seen an earlier attempt.
    pub(crate) fn settles_doubt(&self) -> bool {
        use Reason::*;
        matches!(
            self.reason(),
            Some(
                ReferenceConflict
                    | SessionExpired
                    | SessionRevoked
                    | SessionReplaced
                    | SessionPaused
                    | ScopeDenied
                    | RecipientDenied
                    | AllowanceExceeded
                    | InsufficientFunds
                    | HoldResolved
                    | ReservesShort
            )
        )
    }

    pub(crate) fn under(self, reference: &str) -> Self {
        if self.leaves_doubt() || matches!(self, Self::Unexpected(_)) {
            Self::InDoubt { reference: reference.to_owned(), cause: self.into() }
        } else {
            self
        }
    }

    /// Why the broker refused, if it did.
    pub fn reason(&self) -> Option<Reason> {
        if let Self::Refused(refusal) = self { Some(refusal.reason) } else { None }
    }
}

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        if was_turned_away(&error) {
            return Reason::Unauthenticated.because("the token is missing, wrong or no longer good").into();
        }
        match error {
            ClientError::Call(call) => {
                let refusal = call.data().and_then(|data| serde_json::from_str::<Refusal>(data.get()).ok());
                let mut refusal = refusal.unwrap_or_else(|| Reason::Other.into());
                refusal.message = call.message().to_owned();
                Self::Refused(refusal)
            }
            // jsonrpsee gives `Custom` when a socket closes before it has noted why.
            ClientError::Transport(_)
            | ClientError::Custom(_)
            | ClientError::RestartNeeded(_)
            | ClientError::RequestTimeout
            | ClientError::ServiceDisconnect => Self::Unreachable(error.to_string()),
            other => Self::Unexpected(other.to_string()),
        }
    }
}

/// Whether the HTTP request, or the WebSocket's opening one, got a 401.
fn was_turned_away(error: &ClientError) -> bool {
    let ClientError::Transport(cause) = error else { return false };
    matches!(cause.downcast_ref(), Some(HttpError::Rejected { status_code: 401 }))
        || matches!(cause.downcast_ref(), Some(WsHandshakeError::Rejected { status_code: 401 }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_socket_that_closed_for_no_known_cause_is_unreachable() {
        assert!(matches!(ClientError::Custom("no reason was found".into()).into(), Error::Unreachable(_)));
    }
}
