use jsonrpsee::{
    client_transport::ws::WsHandshakeError,
    core::ClientError,
    types::error::{INVALID_REQUEST_CODE, OVERSIZED_REQUEST_CODE, PARSE_ERROR_CODE},
};
use valetkey_protocol::{Reason, Refusal, Timestamp};

/// The codes for a message that was not read as a call. Every other refusal has a reason.
const UNREAD: [i32; 3] = [PARSE_ERROR_CODE, INVALID_REQUEST_CODE, OVERSIZED_REQUEST_CODE];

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
    /// The broker refused this try, but an earlier one got no answer. That may have been made, or be made up to `until`.
    #[error("an earlier try got no answer, and can take effect until {until}; this one was refused: {refusal}")]
    #[non_exhaustive]
    Unsettled { refusal: Refusal, until: Timestamp },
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
        matches!(self, Self::Unreachable(_) | Self::InDoubt { .. } | Self::Unsettled { .. })
            || self.reason() == Some(Reason::OutcomeUnknown)
    }

    /// For a call that is sent once. "Try again" is no verdict on a payment, so it can be passed on as it came.
    pub(crate) fn of_one_try(self) -> Self {
        match self {
            Self::Unsettled { refusal, .. } if refusal.reason.is_transient() => refusal.into(),
            other => other,
        }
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
            return turned_away();
        }
        match error {
            ClientError::Call(call) => {
                let mut refusal = match call.data().and_then(|data| serde_json::from_str::<Refusal>(data.get()).ok()) {
                    Some(refusal) => refusal,
                    None if UNREAD.contains(&call.code()) => Reason::Other.into(),
                    // A gateway's own error, say, which tells nothing of what the broker did.
                    None => return Self::Unexpected(format!("an error that is no refusal: {}", call.message())),
                };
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

/// What a 401 means.
pub(crate) fn turned_away() -> Error {
    Reason::Unauthenticated.because("the token is missing, wrong or no longer good").into()
}

/// Whether a WebSocket's opening request got a 401.
fn was_turned_away(error: &ClientError) -> bool {
    let ClientError::Transport(cause) = error else { return false };
    matches!(cause.downcast_ref(), Some(WsHandshakeError::Rejected { status_code: 401 }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_socket_that_closed_for_no_known_cause_is_unreachable() {
        assert!(matches!(ClientError::Custom("no reason was found".into()).into(), Error::Unreachable(_)));
    }

    #[test]
    fn a_gateways_error_leaves_a_payment_in_doubt() {
        let timeout = jsonrpsee::types::ErrorObject::owned(-32603, "upstream timed out", None::<()>);
        assert!(matches!(Error::from(ClientError::Call(timeout)).under("order-1"), Error::InDoubt { .. }));
    }
}
