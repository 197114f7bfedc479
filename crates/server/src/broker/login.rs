//! The ways of logging in. Each gets an [`Admission`] from the ledger, or reads a token, and ends in the same place.

use std::pin::pin;

use futures_util::FutureExt;
use valetkey_ledger::{Admission, GrantKey, Login, NonceSignIn, ProofSignIn, check_policy};
use valetkey_protocol::{
    NonceLogin, Policy, PublicKey, Reason, Refusal, Result, SignedNonce, login_message,
    methods::{AuthChallenge, AuthLogin, AuthVerify, Challenge, Nonce, PendingChallenge, Session, TimedSession},
    wire::{Call, Parsed},
};

use super::{
    Broker, Caller,
    challenges::{Pending, Purpose},
    events::Recency,
    handle::{Handle, HandleSigned},
};

impl Handle for Policy {
    async fn handle(self, broker: &Broker, caller: &Caller, _: &Call<'_>) -> Result<Challenge> {
        let policy = self.clone();
        let rules = broker.rules.clone();
        let mut check = pin!(caller.lane.read(move |archive, now| check_policy(&policy, &rules, archive, now)));
        if let Some(verdict) = (&mut check).now_or_never() {
            verdict?;
            return Ok(Challenge {
                challenge_message: broker.issue_challenge(caller, Purpose::Policy(self)).await?.id,
            });
        }
        // The store is some way off, so the challenge is saved meanwhile. Nobody learns its id unless the policy passes.
        self.terms(broker.context(), broker.store.now())?;
        let (verdict, issued) = tokio::join!(check, broker.issue_challenge(caller, Purpose::Policy(self)));
        if let (Err(_), Ok(issued)) = (&verdict, &issued) {
            broker.retire_challenge(caller, issued.id);
        }
        verdict.and(issued).map(|issued| Challenge { challenge_message: issued.id })
    }
}

impl Handle for AuthChallenge {
    async fn handle(self, broker: &Broker, caller: &Caller, _: &Call<'_>) -> Result<PendingChallenge> {
        let Pending { id, expires_at, purpose } = broker.pending_challenge(caller, &self.challenge).await?;
        let typed_data = purpose.into_policy()?.typed_data(&id.to_string());
        Ok(PendingChallenge { challenge_message: id, expires_at, typed_data })
    }
}

impl Handle for AuthVerify {
    async fn handle(self, broker: &Broker, caller: &Caller, call: &Call<'_>) -> Result<Session> {
        let challenge = match (self.challenge.filter(|it| !it.is_empty()), self.jwt) {
            (Some(challenge), _) => challenge,
            (None, Some(token)) => return broker.resume(caller, &token).await,
            (None, None) => return Err(Refusal::invalid_params("challenge", "send a challenge, or a jwt")),
        };
        let Pending { id, expires_at, purpose } = broker.pending_challenge(caller, &challenge).await?;
        let policy = purpose.into_policy()?;
        let signature = call.envelope_signature().or(self.signature.map(Ok));
        let signature =
            signature.ok_or_else(|| Reason::SignatureRequired.because("the wallet must sign the policy"))??;
        let signed = broker.verify_policy(caller, policy, id, signature).await?;

        let admission = caller.lane.execute(GrantKey { signed, challenge_expires_at: expires_at }).await?;
        broker.retire_challenge(caller, id);
        Ok(broker.admit(caller, admission, "policy").await?.session)
    }
}

impl HandleSigned for AuthLogin {
    async fn handle(call: Parsed<'_, Self>, broker: &Broker, caller: &Caller) -> Result<TimedSession> {
        caller.tab.admit_login()?;
        let admission = caller.lane.execute(ProofSignIn(broker.signed(caller, call).await?)).await?;
        broker.admit(caller, admission, "proof").await
    }
}

impl Purpose {
    fn into_policy(self) -> Result<Policy> {
        match self {
            Self::Policy(policy) => Ok(policy),
            Self::Nonce(_) => {
                Err(Reason::InvalidChallenge.because("that is a nonce for /auth/login; call auth_request"))
            }
        }
    }
}

impl Broker {
    pub(crate) async fn issue_nonce(&self, caller: &Caller, key: Option<PublicKey>) -> Result<Nonce> {
        let Pending { id, expires_at, .. } =
            self.issue_challenge(caller, Purpose::Nonce(key.map(|key| key.address()))).await?;
        Ok(Nonce { nonce: id, message_to_sign: login_message(&id.to_string()), expires_at })
    }

    pub(crate) async fn log_in_with_nonce(&self, caller: &Caller, request: &NonceLogin) -> Result<TimedSession> {
        let (key, signature, wallet) = request.parse()?;
        let Pending { id, expires_at, purpose } = self.pending_challenge(caller, &request.nonce).await?;
        let Purpose::Nonce(bound) = purpose else {
            return Err(
                Reason::InvalidChallenge.because("that is a challenge for auth_verify; get a nonce from /auth/nonce")
            );
        };
        if bound.is_some_and(|bound| bound != key.address()) {
            return Err(Reason::InvalidSignature.because("the nonce was issued for another key"));
        }
        let signed = SignedNonce::verify(key, id, signature)?;
        let admission = caller.lane.execute(NonceSignIn { signed, nonce_expires_at: expires_at, wallet }).await?;
        self.retire_challenge(caller, id);
        self.admit(caller, admission, "nonce").await
    }

    pub(crate) async fn resume(&self, caller: &Caller, token: &str) -> Result<Session> {
        let login = self.tokens.read(token, self.store.now())?;
        caller.lane.read(move |archive, now| login.check(archive, now)).await?;
        self.begin_login(caller, login, Recency::Latest, "token").await
    }

    async fn admit(&self, caller: &Caller, admission: Admission, way: &'static str) -> Result<TimedSession> {
        let login = admission.login;
        let jwt_token = Some(self.tokens.issue(admission, self.store.now())?);
        let session = Session { jwt_token, ..self.begin_login(caller, login, Recency::Announced, way).await? };
        Ok(TimedSession { session, expires_at: login.expires_at })
    }

    async fn begin_login(&self, caller: &Caller, login: Login, recency: Recency, way: &'static str) -> Result<Session> {
        caller.present(Ok(login));
        for outbox in caller.outboxes() {
            self.follow(caller, &outbox, login, recency).await?;
        }
        self.metrics.count_login(way);
        tracing::debug!(wallet = %login.wallet, session_key = %login.session_key, way, "login");
        Ok(Session { address: login.wallet, session_key: login.session_key, jwt_token: None, success: true })
    }
}
