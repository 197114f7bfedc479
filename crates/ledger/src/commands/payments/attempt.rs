//! Telling the sender of a payment whether its attempt was the one that paid.

use serde::{Serialize, Serializer};
use valetkey_protocol::{Address, Attempted, Digest, Evidence, Reason, Refusal, Result};

use crate::{
    Command, Entry, Names,
    draft::{Draft, Lateness},
};

/// A command under a reference, whose proof may have an attempt.
#[derive(Debug)]
pub struct UnderAttempt<C> {
    command: C,
    attempt: Option<Digest>,
}

/// The result of an [`UnderAttempt`]. It serialises as the bare result, so the journal never keeps `first`.
#[derive(Debug)]
pub struct AttemptOutcome<T>(pub Attempted<T>);

impl<C> UnderAttempt<C> {
    /// `attempt` is [`Signatures::attempt`](valetkey_protocol::Signatures::attempt) of the command's own signatures.
    pub fn new(attempt: Option<Digest>, command: C) -> Self {
        Self { command, attempt }
    }
}

impl<C: Command> Command for UnderAttempt<C> {
    type Output = AttemptOutcome<C::Output>;

    fn method(&self) -> &'static str {
        self.command.method()
    }

    fn evidence(&self) -> Evidence {
        self.command.evidence()
    }

    fn names(&self, names: &mut Names) {
        self.command.names(names);
    }

    fn wallet(&self) -> Option<Address> {
        self.command.wallet()
    }

    fn requests(&self) -> usize {
        self.command.requests()
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<Self::Output> {
        draft.attempt = self.attempt;
        let result = match self.command.decide(draft) {
            Err(stale) if stale.reason == Reason::StaleTimestamp && self.attempt.is_some() => self.recall(draft, stale),
            decision => decision,
        }?;
        let is_first = draft.repeat_of.as_ref().is_none_or(|entry| entry.attempt == self.attempt);
        Ok(AttemptOutcome(Attempted::new(result, self.attempt.map(|_| is_first))))
    }
}

impl<C: Command> UnderAttempt<C> {
    /// A stale request gets its result again if it, or its attempt, took effect. A shop cannot sign it anew.
    fn recall(&self, draft: &mut Draft<'_>, stale: Refusal) -> Result<C::Output> {
        draft.lateness = Lateness::OnlyRepeats;
        match self.command.decide(draft) {
            Ok(result) if draft.repeat_of.as_ref().is_some_and(|entry| self.has_made(entry)) => Ok(result),
            // "Stale" would say that it never took effect.
            Err(fault) if fault.reason.is_transient() || fault.reason == Reason::Internal => Err(fault),
            _ => Err(stale),
        }
    }

    fn has_made(&self, entry: &Entry) -> bool {
        let is_same_request = match (&entry.evidence, self.evidence()) {
            (Evidence::Proof { message: made_by, .. }, Evidence::Proof { message, .. }) => *made_by == message,
            _ => false,
        };
        is_same_request || entry.attempt == self.attempt
    }
}

impl<T: Serialize> Serialize for AttemptOutcome<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.result.serialize(serializer)
    }
}
