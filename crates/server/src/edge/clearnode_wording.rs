//! Clearnode's clients match on the text of a refusal, so on NitroRPC it also contains Clearnode's phrase.

use valetkey_protocol::{Reason::*, Refusal, methods::Intent};

pub(super) fn text(method: &str, refusal: &Refusal) -> String {
    match app_phrase(method, refusal).or_else(|| phrase(method, refusal)) {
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

fn app_phrase(method: &str, refusal @ Refusal { reason, details, .. }: &Refusal) -> Option<String> {
    if *reason == UnknownAppSession {
        return Some("an open app session not found".to_owned());
    }
    if !matches!(method, "create_app_session" | "submit_app_state" | "close_app_session") {
        return None;
    }
    let phrase = match (reason, details.intent) {
        (VersionMismatch, _) => {
            let expected = details.expected?;
            let received = details.received?;
            return Some(format!("incorrect app state: incorrect version: expected {expected}, got {received}"));
        }
        (ProtocolMismatch, _) => "incorrect request: specified parameters are not supported in this protocol",
        (ApplicationMismatch, _) => "session key application mismatch",
        (InvalidSignature, _) => "invalid signature: signature from unknown participant wallet",
        (AllowanceExceeded, _) if details.balance.is_some() => {
            let of_funds = if details.intent.is_some() {
                "incorrect deposit request: insufficient unified balance"
            } else {
                "insufficient funds"
            };
            return Some(format!("{}; {of_funds}", phrase(method, refusal)?));
        }
        // Only a negative share has both a field and an intent.
        (InvalidAmount, Some(Intent::Deposit)) if details.field.is_some() => "decreased allocation for participant",
        (InvalidAmount, Some(Intent::Withdraw)) if details.field.is_some() => "increased allocation for participant",
        (SignatureRequired, Some(_)) => "depositor signature is required; missing signature for participant",
        (SignatureRequired, None) => "missing signature for participant; missing participant signature",
        (QuorumNotReached, _) => "quorum not reached",
        (InsufficientFunds, Some(_)) => "insufficient unified balance",
        (WrongDirection, Some(Intent::Deposit)) => "decreased allocation for participant",
        (WrongDirection, _) => "increased allocation for participant",
        (Unbalanced, Some(Intent::Operate)) => "non-zero allocations sum delta",
        (Unbalanced, Some(Intent::Deposit)) => "non-positive allocations sum delta",
        (Unbalanced, Some(Intent::Withdraw)) => "non-negative allocations sum delta",
        (Unbalanced, None) => "not fully redistributed",
        _ => return None,
    };
    let lead = match details.intent {
        Some(Intent::Operate) => "incorrect operate request: ",
        Some(Intent::Deposit) => "incorrect deposit request: ",
        Some(Intent::Withdraw) => "incorrect withdrawal request: ",
        None => "",
    };
    // Clearnode forgets a key that has ended.
    let is_by_ended_key = matches!(reason, QuorumNotReached | SignatureRequired) && details.position.is_some();
    let tail = if is_by_ended_key { "; signature from unknown participant wallet" } else { "" };
    Some(format!("{lead}{phrase}{tail}"))
}
