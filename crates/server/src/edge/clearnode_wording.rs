//! Clearnode's clients match on the text of a refusal, so on NitroRPC it also contains Clearnode's phrase.

use valetkey_protocol::{Reason::*, Refusal};

pub(super) fn text(method: &str, refusal: &Refusal) -> String {
    match phrase(method, refusal) {
        Some(phrase) => format!("{} [{phrase}]", refusal.message),
        None => refusal.message.clone(),
    }
}

fn phrase(method: &str, refusal: &Refusal) -> Option<String> {
    let phrase = match (refusal.reason, method) {
        (UnsupportedAsset, _) => "unsupported token",
        (InvalidChallenge | ChallengeMismatch, _) => "invalid challenge",
        (ChallengeExpired | ChallengeUsed, _) | (InvalidSignature, "auth_verify") => "invalid challenge or signature",
        (InvalidSignature | SessionRevoked | SessionReplaced, _) => "invalid signature",
        (InvalidToken, _) => "invalid JWT token",
        (SignatureRequired, _) => "missing participant signature",
        (StaleTimestamp, _) => "invalid message timestamp",
        (Replayed, _) => "operation denied: the request has already been processed",
        (AllowanceExceeded, _) => "session key spending validation failed: insufficient session key allowance",
        (UnknownSessionKey, _) => "operation denied: provided address is not an active session key of this user",
        (Forbidden, "revoke_session_key") => "operation denied: insufficient permissions for the active session key",
        _ => return None,
    };
    Some(phrase.to_owned())
}
