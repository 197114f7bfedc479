//! Logging in with a signed policy, or with a token.

use std::sync::Arc;

use valetkey_ledger::{GrantKey, Login, check_policy};
use valetkey_protocol::{
    Policy, Reason, Refusal, Result, Timestamp,
    methods::{AuthChallenge, AuthVerify, Challenge, PendingChallenge, Session},
    wire::Call,
};

use super::{
    Broker, Caller,
    challenges::{Pending, Purpose},
    routes::Handle,
};

impl Handle for Policy {
    async fn handle(self, broker: &Broker, caller: &Arc<Caller>, _: &Call<'_>) -> Result<Challenge> {
        let (policy, rules) = (self.clone(), broker.rules.clone());
        broker.store.read(move |archive, now| check_policy(&policy, &rules, archive, now)).await?;
        Ok(Challenge { challenge_message: broker.issue_challenge(caller, Purpose::Policy(self)).await?.id })
    }
}

impl Handle for AuthChallenge {
    async fn handle(self, broker: &Broker, caller: &Arc<Caller>, _: &Call<'_>) -> Result<PendingChallenge> {
        let Pending { id, expires_at, purpose } = broker.pending_challenge(caller, &self.challenge).await?;
        let typed_data = purpose.into_policy()?.typed_data(&id.to_string());
        Ok(PendingChallenge { challenge_message: id, expires_at, typed_data })
    }
}

impl Handle for AuthVerify {
    async fn handle(self, broker: &Broker, caller: &Arc<Caller>, call: &Call<'_>) -> Result<Session> {
        let challenge = match (self.challenge.filter(|it| !it.is_empty()), self.jwt) {
            (Some(challenge), _) => challenge,
            (None, Some(token)) => return broker.admit(caller, broker.tokens.read(&token)?, "token", None).await,
            (None, None) => return Err(Refusal::invalid_params("challenge", "send a challenge, or a jwt")),
        };
        let Pending { id, expires_at, purpose } = broker.pending_challenge(caller, &challenge).await?;
        let policy = purpose.into_policy()?;
        let signature = call.envelope_signature().or(self.signature.map(Ok));
        let signature =
            signature.ok_or_else(|| Reason::SignatureRequired.because("the wallet must sign the policy"))??;
        let signed = policy.clone().verify(id, signature)?;

        let login = broker.store.execute(GrantKey { signed, challenge_expires_at: expires_at }).await?;
        broker.retire_challenge(id).await;
        let token = broker.tokens.issue(&login, &policy.application, &policy.scope, broker.store.now())?;
        broker.admit(caller, login, "policy", Some(token)).await
    }
}

impl Purpose {
    fn into_policy(self) -> Result<Policy> {
        let Self::Policy(policy) = self;
        Ok(policy)
    }
}

impl Broker {
    /// Where every way of logging in ends.
    pub(crate) async fn admit(
        &self,
        caller: &Arc<Caller>,
        login: Login,
        way: &'static str,
        jwt_token: Option<String>,
    ) -> Result<Session> {
        if jwt_token.is_none() {
            self.check_login(login).await?;
        }
        caller.set_login(login);
        for outbox in caller.outboxes() {
            self.follow(&outbox, login).await?;
        }
        self.metrics.count_login(way);
        tracing::debug!(wallet = %login.wallet, session_key = %login.session_key, way, "login");
        Ok(Session { address: login.wallet, session_key: login.session_key, jwt_token, success: true })
    }

    pub(super) async fn check_login(&self, login: Login) -> Result<Timestamp> {
        self.store.read(move |archive, now| login.check(archive, now)).await
    }
}
