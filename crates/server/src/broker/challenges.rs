//! Issuing challenges, and telling apart the ways in which one can be no good.

use std::time::Duration;

use futures_util::FutureExt;
use serde::{Deserialize, Serialize};
use uuid::Uuid;
use valetkey_ledger::codec;
use valetkey_protocol::{Address, Policy, Reason, Refusal, Result, Timestamp, excerpt};
use valetkey_store::Challenge;

use super::{Broker, Caller, tokens::LONGEST_LEAD};

/// What a challenge was issued for. It is good for nothing else.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Purpose {
    Policy(Policy),
    /// A login by this signer, or by any.
    Nonce(Option<Address>),
}

#[derive(Debug)]
pub(super) struct Pending {
    pub(super) id: Uuid,
    pub(super) expires_at: Timestamp,
    pub(super) purpose: Purpose,
}

impl Broker {
    pub(super) async fn issue_challenge(&self, caller: &Caller, purpose: Purpose) -> Result<Pending> {
        caller.tab.admit_login()?;
        let id = Uuid::new_v4();
        let expires_at = self.store.now().plus(Duration::from_secs(self.config.auth.challenge_ttl_secs));
        let challenge = Challenge { source: caller.source, expires_at, payload: Some(codec::encode(&purpose)) };
        self.store.challenges().issue(id, challenge).await?;
        caller.remember_challenge(id);
        Ok(Pending { id, expires_at, purpose })
    }

    pub(super) async fn pending_challenge(&self, caller: &Caller, text: &str) -> Result<Pending> {
        let found = match text.parse() {
            Ok(id) => self.store.challenges().get(id).await?.map(|challenge| (id, challenge)),
            Err(_) => None,
        };
        let Some((id, Challenge { expires_at, payload, .. })) = found else {
            return Err(self.unknown_challenge(caller, text).await?);
        };
        let payload = payload.ok_or_else(|| Reason::ChallengeUsed.because("ask for a new one"))?;
        let now = self.store.now();
        if expires_at <= now {
            return Err(Reason::ChallengeExpired.because(format_args!("it ended at {expires_at}; ask for a new one")));
        }
        if expires_at > now.plus(2 * LONGEST_LEAD) {
            return Err(
                Reason::ChallengeExpired.because("the ledger's time has been set back since; ask for a new one")
            );
        }
        let purpose = codec::decode(&payload).map_err(|error| Reason::Internal.because(error))?;
        Ok(Pending { id, expires_at, purpose })
    }

    /// Whether a challenge can be used is the ledger's business. This only gives a later refusal its precision, so
    /// nobody waits for it.
    pub(super) fn retire_challenge(&self, caller: &Caller, id: Uuid) {
        caller.forget_challenge(id);
        let store = self.store.clone();
        let mut marking = Box::pin(async move { store.challenges().mark_used(id).await });
        if (&mut marking).now_or_never().is_none() {
            self.tasks.spawn(marking);
        }
    }

    async fn unknown_challenge(&self, caller: &Caller, text: &str) -> Result<Refusal> {
        let text = excerpt(text);
        for id in caller.challenges() {
            if self.store.challenges().get(id).await?.is_some_and(|it| it.is_pending(self.store.now())) {
                return Ok(Reason::ChallengeMismatch.because(format_args!("got {text:?}, but {id} is the one pending")));
            }
        }
        Ok(Reason::InvalidChallenge.because(format_args!("{text:?} is unknown to this broker; ask for a new one")))
    }
}
