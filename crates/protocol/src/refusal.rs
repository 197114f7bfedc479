use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Address, Amount, Digest, Period, Symbol, methods::Intent};

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

macro_rules! reasons {
    ($($(#[discriminant = $number:literal])? $variant:ident = $code:literal, $name:literal, $lead:literal;)*) => {
        /// Why a request was refused. The name and the code of a reason never change.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Reason {
            $(#[serde(rename = $name)] $variant $(= $number)?,)*
            /// A reason from a broker newer than this crate.
            #[serde(other, rename = "other")]
            Other = 49,
        }

        impl Reason {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            const fn row(self) -> (i32, &'static str, &'static str) {
                match self {
                    $(Self::$variant => ($code, $name, $lead),)*
                    Self::Other => (-32000, "other", "Refused"),
                }
            }
        }
    };
}

reasons! {
    InvalidMessage = -32600, "invalid_message", "invalid message format";
    RateLimited = 1000, "rate_limited", "Too many requests";
    UnknownMethod = -32601, "unknown_method", "unknown method";
    InvalidParams = -32602, "invalid_params", "Invalid parameters";
    InvalidAddress = 1001, "invalid_address", "Invalid address format";
    InvalidSessionKey = 1002, "invalid_session_key", "Invalid session key format";
    UnsupportedAsset = 1003, "unsupported_asset", "Unsupported asset";
    InvalidAmount = 1004, "invalid_amount", "Invalid amount";
    SelfTransfer = 1005, "self_transfer", "cannot transfer to self";
    UnknownUserTag = 1006, "unknown_user_tag", "Unknown user tag";
    Unsupported = 1007, "unsupported", "Not supported";

    InvalidChallenge = 2000, "invalid_challenge", "Invalid challenge";
    ChallengeMismatch = 2001, "challenge_mismatch", "Challenge mismatch";
    ChallengeExpired = 2002, "challenge_expired", "Challenge expired";
    ChallengeUsed = 2003, "challenge_used", "Challenge already used";
    SessionKeyTaken = 2004, "session_key_taken", "Session key already registered";
    TooManyKeys = 2005, "too_many_keys", "Too many session keys";
    InvalidToken = 2006, "invalid_token", "Invalid token";
    NotInvited = 2007, "not_invited", "Not invited";
    InvalidInvitation = 2008, "invalid_invitation", "Invalid invitation";

    Unauthenticated = 3000, "unauthenticated", "authentication required";
    SignatureRequired = 3001, "signature_required", "Signature required";
    InvalidSignature = 3002, "invalid_signature", "Invalid signature";
    StaleTimestamp = 3003, "stale_timestamp", "Invalid timestamp";
    ReferenceConflict = 3004, "reference_conflict", "Reference already used";
    SessionExpired = 3005, "session_expired", "session expired, please re-authenticate";
    SessionRevoked = 3006, "session_revoked", "session revoked";
    SessionReplaced = 3007, "session_replaced", "session replaced";
    Replayed = 3008, "replayed", "Request already processed";

    ScopeDenied = 4000, "scope_denied", "Scope does not allow";
    RecipientDenied = 4005, "recipient_denied", "Recipient not allowed";
    Forbidden = 4001, "forbidden", "Forbidden";
    UnknownSessionKey = 4002, "unknown_session_key", "Unknown session key";
    StaleKsn = 4006, "stale_ksn", "Stale key sequence number";
    AllowanceExceeded = 4003, "allowance_exceeded", "Session key allowance exceeded";
    InsufficientFunds = 4004, "insufficient_funds", "insufficient funds";

    UnknownAppSession = 5000, "unknown_app_session", "Unknown app session";
    AppSessionExists = 5001, "app_session_exists", "App session already exists";
    ApplicationMismatch = 5002, "application_mismatch", "Wrong application";
    ProtocolMismatch = 5003, "protocol_mismatch", "Wrong protocol";
    VersionMismatch = 5004, "version_mismatch", "Wrong version";
    QuorumNotReached = 5005, "quorum_not_reached", "Too few votes";
    WrongDirection = 5006, "wrong_direction", "Share moves the wrong way";
    Unbalanced = 5007, "unbalanced", "Allocations do not add up";

    UnknownHold = 6000, "unknown_hold", "Unknown hold";
    HoldResolved = 6001, "hold_resolved", "Hold already resolved";

    Unavailable = 9000, "unavailable", "Temporarily unavailable";
    OutcomeUnknown = 9001, "outcome_unknown", "Outcome unknown";
    Internal = -32603, "internal", "Internal error";

    // A program may cast a reason to a number, so new ones go last, and are numbered after `Other`.
    #[discriminant = 50]
    ReservesShort = 7000, "reserves_short", "Reserves are short";
    SessionPaused = 3009, "session_paused", "Session key paused";
    UnknownApproval = 8000, "unknown_approval", "Unknown approval";
    ApprovalResolved = 8001, "approval_resolved", "Approval already resolved";
}

impl Reason {
    /// The JSON-RPC error code.
    pub const fn code(self) -> i32 {
        self.row().0
    }

    pub const fn as_str(self) -> &'static str {
        self.row().1
    }

    /// The words that a refusal's message begins with.
    pub const fn lead(self) -> &'static str {
        self.row().2
    }

    /// Whether the very same request may succeed a little later.
    pub const fn is_transient(self) -> bool {
        matches!(self, Self::RateLimited | Self::Unavailable | Self::OutcomeUnknown)
    }

    /// A refusal whose message goes on with `hint`.
    ///
    /// Clearnode's clients retry on the words "timeout", "connection", "network" and "not found", so a hint
    /// must not use them.
    pub fn because(self, hint: impl fmt::Display) -> Refusal {
        Refusal::new(self, format!("{}: {hint}", self.lead()))
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

/// The broker's "no". Unless the reason is [`Reason::OutcomeUnknown`], the request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Refusal {
    pub reason: Reason,
    /// Travels beside the other fields, under a name that each dialect chooses.
    #[serde(skip)]
    pub message: String,
    #[serde(flatten)]
    pub details: Box<Details>,
}

/// The facts behind a refusal, for programs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Details {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asset: Option<Symbol>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub required: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub available: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period: Option<Period>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub participant: Option<Address>,
    /// Which signature is at fault, counting from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub intent: Option<Intent>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expected: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub received: Option<u64>,
    /// In Unix milliseconds, like a request's timestamp.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_time: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after_ms: Option<u64>,
    /// What a good signature would be over.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digest: Option<Digest>,
    /// What the wallet holds, if that is too little as well.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub balance: Option<Amount>,
    /// The ancestor whose limit has refused a sub-key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_key: Option<Address>,
}

impl Refusal {
    fn new(reason: Reason, message: String) -> Self {
        Self { reason, message, details: Box::default() }
    }

    pub fn invalid_params(field: &str, hint: impl fmt::Display) -> Self {
        Reason::InvalidParams.because(hint).at(field)
    }

    /// A refusal for want of allowance or funds.
    pub fn shortfall(reason: Reason, asset: &Symbol, required: Amount, available: Amount) -> Self {
        reason.because(format_args!("{required} required, {available} available in {asset}")).with(|details| {
            details.asset = Some(asset.clone());
            details.required = Some(required);
            details.available = Some(available);
        })
    }

    /// Names the field at fault.
    pub fn at(self, field: &str) -> Self {
        self.with(|details| details.field = Some(field.to_owned()))
    }

    /// Names the participant at fault.
    pub fn about(self, participant: Address) -> Self {
        self.with(|details| details.participant = Some(participant))
    }

    /// Names the signature at fault.
    pub fn at_signature(self, position: usize) -> Self {
        self.and(format_args!("see signature {position}")).with(|details| details.position = Some(position))
    }

    /// Says what has to be signed, since a right key's signature over other bytes reads as a stranger's.
    pub(crate) fn with_message_to_sign(self, message: impl fmt::Display, digest: Digest) -> Self {
        self.and(format_args!("what has to be signed is {message}; its digest is {digest}"))
            .with(|details| details.digest = Some(digest))
    }

    pub fn with(mut self, fill: impl FnOnce(&mut Details)) -> Self {
        fill(&mut self.details);
        self
    }

    /// Adds to the message.
    pub fn and(mut self, more: impl fmt::Display) -> Self {
        self.message = format!("{}; {more}", self.message);
        self
    }
}

impl From<Reason> for Refusal {
    fn from(reason: Reason) -> Self {
        Self::new(reason, reason.lead().to_owned())
    }
}

/// A client's text, cut to a length that is fit to repeat in a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn each_reason_has_its_own_code_and_name() {
        assert_eq!(Reason::ALL.iter().map(|reason| reason.code()).collect::<HashSet<_>>().len(), Reason::ALL.len());
        assert_eq!(Reason::ALL.iter().map(|reason| reason.as_str()).collect::<HashSet<_>>().len(), Reason::ALL.len());
    }

    #[test]
    fn a_newer_brokers_refusal_is_still_read() {
        let refusal: Refusal = serde_json::from_str(r#"{"reason":"moon_phase","phase":3,"asset":"usdc"}"#).unwrap();
        assert_eq!((refusal.reason, refusal.details.asset), (Reason::Other, Some("usdc".into())));
    }
}
