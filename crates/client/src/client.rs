use std::{sync::Arc, time::Duration};

use valetkey_protocol::{
    Address, Clock, Policy, Proof, ProofMessage, Sign, SystemClock,
    methods::{AuthVerify, ChainInfo, GetChain, Method, Needs, Session},
};

use crate::{
    Agent, Events, Result,
    link::Link,
    retry::persist,
    transport::{request, subscribe},
};

const PATIENCE: Duration = Duration::from_secs(60);

/// One WebSocket to a broker. Clones share it, and so share its login.
///
/// When the socket is lost, the next call opens another and logs in again with the last token. Calls that are safe
/// to repeat are retried with back-off.
#[derive(Clone, Debug)]
pub struct Client {
    link: Arc<Link>,
    clock: Arc<dyn Clock>,
    pub(crate) patience: Duration,
}

impl Client {
    /// Connects to a URL such as `ws://127.0.0.1:8000/rpc`.
    pub async fn connect(url: &str) -> Result<Self> {
        Link::open(url, None).await.map(Self::over)
    }

    /// Connects already logged in, as a broker with `require_login` demands.
    pub async fn connect_with_token(url: &str, token: &str) -> Result<Self> {
        Link::open(url, Some(token)).await.map(Self::over)
    }

    fn over(link: Link) -> Self {
        Self { link: Arc::new(link), clock: Arc::new(SystemClock), patience: PATIENCE }
    }

    /// Retries for this long, rather than for a minute. Zero means never.
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Stamps proofs by `clock`.
    pub fn with_clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// The address that proofs are bound to.
    pub fn broker_address(&self) -> Address {
        self.link.broker
    }

    /// Where to deposit, and whether the broker is reading the chain.
    pub async fn chain(&self) -> Result<ChainInfo> {
        self.call(&GetChain::default()).await
    }

    /// Has `wallet` sign `policy`, which grants its session key, and logs this connection in.
    pub async fn log_in(&self, policy: &Policy, wallet: &dyn Sign) -> Result<Session> {
        let challenge = self.call(policy).await?.challenge_message.to_string();
        let signature = wallet.sign(&policy.digest(&challenge));
        let session =
            self.call(&AuthVerify { challenge: Some(challenge), signature: Some(signature), jwt: None }).await?;
        self.remember(&session);
        Ok(session)
    }

    /// Logs in with the token of an earlier login.
    pub async fn resume(&self, token: &str) -> Result<Session> {
        let session = self.call(&AuthVerify { jwt: Some(token.to_owned()), ..AuthVerify::default() }).await?;
        self.link.remember(Some(token.to_owned()));
        Ok(session)
    }

    pub(crate) fn remember(&self, session: &Session) {
        self.link.remember(session.jwt_token.clone());
    }

    /// Acts for `wallet` with `signer`: the wallet's own key, or one of its session keys. That needs no login.
    pub fn acting_for(&self, wallet: Address, signer: impl Sign + 'static) -> Agent {
        Agent::new(self.clone(), wallet, Arc::new(signer))
    }

    /// Calls a method with no proof. A read rests on this connection's login.
    pub async fn call<M: Method>(&self, params: &M) -> Result<M::Result> {
        persist(self.patience_for::<M>(), || async { request(&*self.link.socket().await?, params, None).await }).await
    }

    /// Only reads are safe to repeat whatever their params.
    pub(crate) fn patience_for<M: Method>(&self) -> Duration {
        if M::NEEDS == Needs::Read { self.patience } else { Duration::ZERO }
    }

    /// The events of the wallet that this connection is logged in as, for as long as it is.
    pub async fn events(&self) -> Result<Events> {
        subscribe(&*self.link.socket().await?, None).await
    }

    pub(crate) async fn events_for(&self, proof: &Proof) -> Result<Events> {
        subscribe(&*self.link.socket().await?, Some(proof)).await
    }

    /// Signs a call without sending it. Anyone can then [`submit`](Self::submit) it, once, while it is fresh.
    pub fn prove<M: Method>(&self, params: &M, wallet: Address, signers: &[&dyn Sign]) -> Result<Proof> {
        Ok(ProofMessage::new(params, wallet, self.clock.now())?.sign(self.link.broker, signers))
    }

    /// Adds `signer`'s signature to a proof that another party began.
    pub fn cosign<M: Method>(&self, params: &M, proof: &mut Proof, signer: &dyn Sign) -> Result<()> {
        let message = ProofMessage::new(params, proof.wallet, self.clock.now())?;
        let message = ProofMessage { timestamp: proof.timestamp, nonce: proof.nonce.clone(), ..message };
        proof.signatures.push(signer.sign(&message.digest(self.link.broker)));
        Ok(())
    }

    /// Sends a signed call, once.
    pub async fn submit<M: Method>(&self, params: &M, proof: &Proof) -> Result<M::Result> {
        request(&*self.link.socket().await?, params, Some(proof)).await
    }
}
