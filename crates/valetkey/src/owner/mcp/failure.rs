//! What a model is told when a tool fails: sentences of ours, and then one line of JSON.
//!
//! The sentences hold only our own words, figures and the broker's assets. The broker's message is left out, since it
//! can quote a reference or a name that a stranger wrote.

use std::fmt;

use serde_json::{Value, json};
use valetkey_client::Error;
use valetkey_protocol::{Reason, Refusal};

use super::session::Trouble;

pub(super) struct Failure {
    words: String,
    facts: Value,
}

impl Failure {
    pub(super) fn new(words: impl Into<String>, facts: Value) -> Self {
        Self { words: words.into(), facts }
    }

    pub(super) fn and(self, sentence: impl fmt::Display) -> Self {
        Self { words: format!("{} {sentence}", self.words), ..self }
    }

    pub(super) fn with(mut self, name: &str, fact: Value) -> Self {
        self.facts[name] = fact;
        self
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.facts.get(name).is_some()
    }

    pub(super) fn broker_away() -> Self {
        Self::new("The broker cannot be reached. Call again in a moment.", json!({ "reason": "unreachable" }))
    }

    pub(super) fn in_doubt() -> Self {
        let words = "It is not known whether this went through. Call again with the same reference and the same terms: \
                     that takes effect at most once, and tells you the outcome. A new reference could pay twice.";
        Self::new(words, json!({ "reason": "in_doubt" }))
    }

    fn refused(refusal: &Refusal) -> Self {
        let reason = refusal.reason;
        let failure = Self::new(format!("The broker refused this, as `{reason}`. {}", advice(reason)), json!(refusal));
        match refusal.details.retry_after_ms {
            Some(wait) => failure.and(format_args!("The time to wait is {} seconds.", wait.div_ceil(1000))),
            None => failure,
        }
    }
}

fn advice(reason: Reason) -> &'static str {
    match reason {
        Reason::AllowanceExceeded => "It is over a limit that the wallet's owner has set.",
        Reason::InsufficientFunds => "The wallet holds too little. Tell its owner.",
        Reason::RecipientDenied => "Your key may not pay this address. get_budget lists the addresses that it may pay.",
        Reason::ScopeDenied => "The wallet's owner has not allowed your key to do this.",
        Reason::SessionPaused => "Your key is paused. Only the wallet's owner can resume it.",
        Reason::SessionExpired => "Your key has expired. Only the wallet's owner can renew it.",
        Reason::SessionRevoked | Reason::SessionReplaced => "Your key has ended for good. Tell the wallet's owner.",
        Reason::ReferenceConflict => {
            "The reference has been used already, on other terms. If this is a retry, send the first terms again. Use a \
             new reference only for another purchase."
        }
        Reason::UnsupportedAsset => "The broker has no such asset. get_budget lists those that you can pay in.",
        Reason::InvalidAmount => {
            "The amount is too large, or has more decimal places than get_budget gives for the asset."
        }
        Reason::RateLimited => {
            "You have made too many calls, or too many of your requests wait for the owner. Call again later."
        }
        Reason::SelfTransfer => "`to` is the wallet that you pay from.",
        Reason::InvalidAddress => "`to` is an address that cannot be paid.",
        Reason::Unsupported => "The broker does not make such payments.",
        reason if reason.is_transient() => "That will pass. Call again, with the same reference if the tool takes one.",
        _ => "If the details do not show a mistake of yours, tell the wallet's owner.",
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match &error {
            Error::Refused(refusal) if !error.leaves_doubt() => Self::refused(refusal),
            Error::Unreachable(_) | Error::Unexpected(_) => {
                // The cause is for whoever runs the agent: a gateway may have written it.
                remark!("{error}");
                Self::broker_away()
            }
            _ => Self::in_doubt(),
        }
    }
}

impl From<Trouble> for Failure {
    fn from(trouble: Trouble) -> Self {
        match trouble {
            Trouble::Broker(error) => error.into(),
            unfit => {
                let words = format!("Nothing can be paid. Tell the wallet's owner that {unfit}.");
                Self::new(words, json!({ "reason": "unbounded_key" }))
            }
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}\n{}", self.words, self.facts)
    }
}
