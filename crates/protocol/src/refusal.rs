use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Address, Amount, Digest, Period, Symbol, methods::Intent};

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

/// What the refusal of one try at a payment says about its other tries. Every client goes by this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bearing {
    /// Nothing, and the same request may succeed a little later.
    Transient,
    /// Nothing: it can come before the reference is looked up. When in doubt, a new reason has this.
    Inconclusive,
    /// It comes only after that, so no earlier try had got through by then.
    AfterLookup,
    /// It comes only after that, and every try would get it, for good.
    Final,
    /// This very request has had its effect, and can have no other.
    RequestUsed,
}

impl Bearing {
    /// Whether the broker had looked the reference up when it refused.
    pub const fn follows_lookup(self) -> bool {
        matches!(self, Self::AfterLookup | Self::Final)
    }

    /// Whether every try would get this refusal, for good.
    pub const fn is_final(self) -> bool {
        matches!(self, Self::Final | Self::RequestUsed)
    }
}

macro_rules! reasons {
    ($($(#[doc = $meaning:literal])+ $(#[discriminant = $number:literal])? $variant:ident = $code:literal, $name:literal, $bearing:ident, $lead:literal;)*) => {
        /// Why a request was refused. The name and the code of a reason never change.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Reason {
            $($(#[doc = $meaning])+ #[serde(rename = $name)] $variant $(= $number)?,)*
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

        impl Bearing {
            /// What a refusal for `reason` says.
            pub const fn of(reason: Reason) -> Self {
                match reason {
                    $(Reason::$variant => Self::$bearing,)*
                    Reason::Other => Self::Inconclusive,
                }
            }
        }
    };
}

reasons! {
    /// A NitroRPC envelope, or a call in a JSON-RPC batch, is malformed; or a message is too large or too slow.
    InvalidMessage = -32600, "invalid_message", Inconclusive, "invalid message format";
    /// A rate, or a cap on connections, subscriptions or pending approvals, is reached. Details: `retry_after_ms`.
    RateLimited = 1000, "rate_limited", Transient, "Too many requests";
    /// This listener has no such method.
    UnknownMethod = -32601, "unknown_method", Inconclusive, "unknown method";
    /// A param is missing, malformed or too large. Or a change would weigh too much, or a session key reads without
    /// naming its wallet. Details: `field`.
    InvalidParams = -32602, "invalid_params", Inconclusive, "Invalid parameters";
    /// An address is not valid, or money that is sent to it would be lost.
    InvalidAddress = 1001, "invalid_address", AfterLookup, "Invalid address format";
    /// The session key's address is not valid.
    InvalidSessionKey = 1002, "invalid_session_key", Inconclusive, "Invalid session key format";
    /// The asset is not configured.
    UnsupportedAsset = 1003, "unsupported_asset", Inconclusive, "Unsupported asset";
    /// An amount is malformed or out of range. Or a settlement is more than the hold, a refund is more than is left of
    /// the payment, or a withdrawal is more than the vault's cap can pay in time. Details: `available?`.
    InvalidAmount = 1004, "invalid_amount", Inconclusive, "Invalid amount";
    /// The destination or payee is the paying wallet.
    SelfTransfer = 1005, "self_transfer", Inconclusive, "cannot transfer to self";
    /// No wallet has this tag. Details: `field`.
    UnknownUserTag = 1006, "unknown_user_tag", Inconclusive, "Unknown user tag";
    /// The method is for on-chain channels, needs a chain or a vault that the broker lacks, or would move an external
    /// asset.
    Unsupported = 1007, "unsupported", Inconclusive, "Not supported";

    /// The challenge or nonce is unknown, is for another way of logging in, or was forgotten.
    InvalidChallenge = 2000, "invalid_challenge", Inconclusive, "Invalid challenge";
    /// The challenge is unknown, and this connection has another one pending.
    ChallengeMismatch = 2001, "challenge_mismatch", Inconclusive, "Challenge mismatch";
    /// The challenge or nonce was answered too late.
    ChallengeExpired = 2002, "challenge_expired", Inconclusive, "Challenge expired";
    /// The challenge or nonce was answered already.
    ChallengeUsed = 2003, "challenge_used", Inconclusive, "Challenge already used";
    /// The key was revoked or rotated away, is a sub-key, or is another wallet's; or the new key of a rotation or a
    /// delegation is not fresh.
    SessionKeyTaken = 2004, "session_key_taken", Inconclusive, "Session key already registered";
    /// The wallet has reached `live_keys`, or a bound on sub-keys.
    TooManyKeys = 2005, "too_many_keys", Inconclusive, "Too many session keys";
    /// The token is malformed, altered or another broker's.
    InvalidToken = 2006, "invalid_token", Inconclusive, "Invalid token";
    /// The broker admits wallets by invitation, and this wallet is no member.
    NotInvited = 2007, "not_invited", Inconclusive, "Not invited";
    /// The invitation's code is unknown, expired, used up or for another wallet. Details: `field`.
    InvalidInvitation = 2008, "invalid_invitation", Inconclusive, "Invalid invitation";

    /// Log in first, also after reconnecting. Details: `digest?`.
    Unauthenticated = 3000, "unauthenticated", Inconclusive, "authentication required";
    /// A change came unsigned, or a rotation or a delegation lacks a signer.
    SignatureRequired = 3001, "signature_required", Inconclusive, "Signature required";
    /// The signature is malformed, or its signer may not sign this. Details: `digest?`.
    InvalidSignature = 3002, "invalid_signature", Inconclusive, "Invalid signature";
    /// The timestamp is outside the window. Details: `server_time`.
    StaleTimestamp = 3003, "stale_timestamp", Inconclusive, "Invalid timestamp";
    /// The reference was used with other terms. The message names them, and the payment or hold. Details: `field`.
    ReferenceConflict = 3004, "reference_conflict", Final, "Reference already used";
    /// The key or the token has expired.
    SessionExpired = 3005, "session_expired", AfterLookup, "session expired, please re-authenticate";
    /// The key was revoked or rotated away.
    SessionRevoked = 3006, "session_revoked", AfterLookup, "session revoked";
    /// The key was replaced.
    SessionReplaced = 3007, "session_replaced", AfterLookup, "session replaced";
    /// This signed request has already taken effect.
    Replayed = 3008, "replayed", RequestUsed, "Request already processed";

    /// The key's scope leaves this operation or power out.
    ScopeDenied = 4000, "scope_denied", AfterLookup, "Scope does not allow";
    /// The key's recipient list leaves this wallet out.
    RecipientDenied = 4005, "recipient_denied", AfterLookup, "Recipient not allowed";
    /// The caller may not read this account, pause, renew or revoke this key, or resolve this hold or approval; or the
    /// wallet itself must sign.
    Forbidden = 4001, "forbidden", Inconclusive, "Forbidden";
    /// The address is not a live key of this wallet; for `renew_sub_key`, not a live sub-key.
    UnknownSessionKey = 4002, "unknown_session_key", Inconclusive, "Unknown session key";
    /// `ksn` is not the grant's current one. Details: `expected`, `received`.
    StaleKsn = 4006, "stale_ksn", Inconclusive, "Stale key sequence number";
    /// The key has too little allowance left, or none for this asset. Details: `asset`, `required`, `available`,
    /// `period?`, `retry_after_ms?`; `balance?` for a stake that is beyond that too; `session_key?` if the limit is an
    /// ancestor's; `limit_of: "wallet"` if it is the wallet's.
    AllowanceExceeded = 4003, "allowance_exceeded", AfterLookup, "Session key allowance exceeded";
    /// The wallet holds too little. Details: `asset`, `required`, `available`.
    InsufficientFunds = 4004, "insufficient_funds", AfterLookup, "insufficient funds";

    /// No session has this id, or the one to change is closed. Details: `field`.
    UnknownAppSession = 5000, "unknown_app_session", Inconclusive, "Unknown app session";
    /// This definition was used before.
    AppSessionExists = 5001, "app_session_exists", Inconclusive, "App session already exists";
    /// A key belongs to another application than the session. Details: `participant`.
    ApplicationMismatch = 5002, "application_mismatch", Inconclusive, "Wrong application";
    /// A 0.2 session was sent `intent` or `version`.
    ProtocolMismatch = 5003, "protocol_mismatch", Inconclusive, "Wrong protocol";
    /// `version` is not the current one plus 1. Details: `expected`, `received`.
    VersionMismatch = 5004, "version_mismatch", Inconclusive, "Wrong version";
    /// The signers weigh too little. Details: `expected`, `received`.
    QuorumNotReached = 5005, "quorum_not_reached", Inconclusive, "Too few votes";
    /// A deposit shrinks a share, or a withdrawal grows one. Details: `participant`, `asset`, `intent`.
    WrongDirection = 5006, "wrong_direction", Inconclusive, "Share moves the wrong way";
    /// The split changes an asset's total, or a deposit or withdrawal moves nothing. Details: `asset?`, `intent?`.
    Unbalanced = 5007, "unbalanced", Inconclusive, "Allocations do not add up";

    /// No hold has this id. Details: `field`.
    UnknownHold = 6000, "unknown_hold", Inconclusive, "Unknown hold";
    /// The hold has expired, or was resolved in another way.
    HoldResolved = 6001, "hold_resolved", Final, "Hold already resolved";

    /// The broker is stopping, its disk has failed, or its database is away or has lost entries. Or the request needs
    /// the chain, and the chain or the vault is not ready. Details: `retry_after_ms?`.
    Unavailable = 9000, "unavailable", Transient, "Temporarily unavailable";
    /// The write may or may not have happened. Send the same request again.
    OutcomeUnknown = 9001, "outcome_unknown", Transient, "Outcome unknown";
    /// A fault in the broker.
    Internal = -32603, "internal", Inconclusive, "Internal error";

    // A program may cast a reason to a number, so new ones go last, and are numbered after `Other`.
    /// The vault holds too little for a withdrawal or for `admin_credit`. Details: `asset`, `required?`, `available?`.
    #[discriminant = 50]
    ReservesShort = 7000, "reserves_short", AfterLookup, "Reserves are short";
    /// The key is paused, or an ancestor of it is.
    SessionPaused = 3009, "session_paused", AfterLookup, "Session key paused";
    /// The wallet has no approval with this id. Details: `field`.
    UnknownApproval = 8000, "unknown_approval", Inconclusive, "Unknown approval";
    /// The approval has expired, or was resolved in another way.
    ApprovalResolved = 8001, "approval_resolved", Final, "Approval already resolved";
    /// The wallet has received no payment with this id. Details: `field`.
    UnknownPayment = 6002, "unknown_payment", AfterLookup, "Unknown payment";
}

impl Reason {
    /// The JSON-RPC error code.
    pub const fn code(self) -> i32 {
        self.row().0
    }

    /// The name, as it travels in `reason`.
    pub const fn as_str(self) -> &'static str {
        self.row().1
    }

    /// The words that a refusal's message begins with.
    pub const fn lead(self) -> &'static str {
        self.row().2
    }

    /// Whether the very same request may succeed a little later.
    pub const fn is_transient(self) -> bool {
        matches!(Bearing::of(self), Bearing::Transient)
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
    /// `wallet`, if the limit is one that the wallet has set over all of its keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit_of: Option<String>,
}

impl Refusal {
    fn new(reason: Reason, message: String) -> Self {
        Self { reason, message, details: Box::default() }
    }

    /// A refusal of the param `field`.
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

    /// Fills in details.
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
