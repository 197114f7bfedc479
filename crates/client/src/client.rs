use std::{sync::Arc, time::Duration};

use valetkey_protocol::{
    Address, Attempt, Attempted, Clock, Policy, Proof, ProofMessage, Sign, SystemClock,
    methods::{AuthVerify, ChainInfo, GetChain, Method, Needs, Referenced, Session},
};

use crate::{Error, Events, Result, connection::Connection, doubts::SignedCall, retry::persist};

/// Long enough for a try that got no answer to go stale, under the usual request window of a minute.
const PATIENCE: Duration = Duration::from_secs(90);

/// One WebSocket to a broker. Clones share it, and so share its login.
///
/// When the socket is lost, the next call opens another and logs in again with the last token. Calls that are safe
/// to repeat are retried with back-off.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) connection: Arc<Connection>,
    clock: Arc<dyn Clock>,
    pub(crate) patience: Duration,
}

impl Client {
    /// Connects to a URL such as `ws://127.0.0.1:8000/rpc`.
    pub async fn connect(url: &str) -> Result<Self> {
        Connection::open(url, None).await.map(Self::over)
    }

    /// Connects already logged in, as a broker with `require_login` demands.
    pub async fn connect_with_token(url: &str, token: &str) -> Result<Self> {
        Connection::open(url, Some(token)).await.map(Self::over)
    }

    fn over(connection: Connection) -> Self {
        Self { connection: Arc::new(connection), clock: Arc::new(SystemClock), patience: PATIENCE }
    }

    /// Retries for this long, rather than for 90 seconds. Zero means never.
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Stamps proofs by `clock`.
    pub fn with_clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// The address that proofs are bound to.
    pub fn broker_address(&self) -> Address {
        self.connection.broker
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
        self.connection.remember(Some(token.to_owned()));
        Ok(session)
    }

    pub(crate) fn remember(&self, session: &Session) {
        self.connection.remember(session.jwt_token.clone());
    }

    /// Calls a method with no proof. A read rests on this connection's login.
    pub async fn call<M: Method>(&self, params: &M) -> Result<M::Result> {
        persist(self.patience_for::<M>(), || async { self.connection.socket().await?.call(params).await }).await
    }

    /// Only reads are safe to repeat whatever their params.
    pub(crate) fn patience_for<M: Method>(&self) -> Duration {
        if M::NEEDS == Needs::Read { self.patience } else { Duration::ZERO }
    }

    /// The events of the wallet that this connection is logged in as, for as long as it is.
    pub async fn events(&self) -> Result<Events> {
        self.connection.socket().await?.subscribe(None).await
    }

    pub(crate) async fn events_for(&self, proof: &Proof) -> Result<Events> {
        self.connection.socket().await?.subscribe(Some(proof)).await
    }

    /// Signs a call without sending it. Anyone can then [`submit`](Self::submit) it, once, while it is fresh.
    pub fn prove<M: Method>(&self, params: &M, wallet: Address, signers: &[&dyn Sign]) -> Result<Proof> {
        Ok(ProofMessage::new(params, wallet, self.clock.now())?.sign(self.connection.broker, signers))
    }

    /// Adds `signer`'s signature to a proof that another party began.
    pub fn cosign<M: Method>(&self, params: &M, proof: &mut Proof, signer: &dyn Sign) -> Result<()> {
        let message = ProofMessage::new(params, proof.wallet, self.clock.now())?;
        let message = ProofMessage { timestamp: proof.timestamp, nonce: proof.nonce.clone(), ..message };
        proof.signatures.push(signer.sign(&message.digest(self.connection.broker)));
        Ok(())
    }

    /// Sends a signed call, once.
    pub async fn submit<M: Method>(&self, params: &M, proof: &Proof) -> Result<M::Result> {
        self.connection
            .submit(SignedCall { params, proof, attempt: None, signer: None })
            .await
            .map_err(Error::of_one_try)
    }

    /// Sends a signed payment once, and learns whether a request under `attempt` was the one that made it. If it was,
    /// the answer stays the same even once the proof is stale.
    pub async fn submit_under<M: Referenced>(
        &self,
        params: &M,
        proof: &Proof,
        attempt: &Attempt,
    ) -> Result<Attempted<M::Result>> {
        self.connection
            .submit(SignedCall { params, proof, attempt: Some(attempt), signer: None })
            .await
            .map_err(Error::of_one_try)
    }
}
