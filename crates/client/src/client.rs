use std::sync::Arc;

use jsonrpsee::ws_client::{WsClient, WsClientBuilder};
use valetkey_protocol::{
    Address, Clock, Policy, Proof, ProofMessage, Sign, SystemClock,
    methods::{AuthVerify, GetConfig, Method, Session},
};

use crate::{
    Agent, Events, Result,
    transport::{RESPONSE_BYTES, request, subscribe},
};

/// A subscriber that falls further behind loses its subscription.
const QUEUED_EVENTS: usize = 16 * 1024;

/// One WebSocket to a broker. Clones share it, and so share its login.
#[derive(Clone, Debug)]
pub struct Client {
    socket: Arc<WsClient>,
    broker: Address,
    clock: Arc<dyn Clock>,
}

impl Client {
    /// Connects to a URL such as `ws://127.0.0.1:8000/rpc`.
    pub async fn connect(url: &str) -> Result<Self> {
        let socket = WsClientBuilder::new()
            .max_response_size(RESPONSE_BYTES)
            .max_buffer_capacity_per_subscription(QUEUED_EVENTS)
            .build(url)
            .await?;
        let broker = request(&socket, &GetConfig {}, None).await?.broker_address;
        Ok(Self { socket: Arc::new(socket), broker, clock: Arc::new(SystemClock) })
    }

    /// Stamps proofs by `clock`.
    pub fn with_clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// The address that proofs are bound to.
    pub fn broker_address(&self) -> Address {
        self.broker
    }

    /// Has `wallet` sign `policy`, which grants its session key, and logs this connection in.
    pub async fn log_in(&self, policy: &Policy, wallet: &dyn Sign) -> Result<Session> {
        let challenge = self.call(policy).await?.challenge_message.to_string();
        let signature = wallet.sign(&policy.digest(&challenge));
        self.call(&AuthVerify { challenge: Some(challenge), signature: Some(signature), jwt: None }).await
    }

    /// Logs in with the token of an earlier login.
    pub async fn resume(&self, token: &str) -> Result<Session> {
        self.call(&AuthVerify { jwt: Some(token.to_owned()), ..AuthVerify::default() }).await
    }

    /// Acts for `wallet` with `signer`: the wallet's own key, or one of its session keys. That needs no login.
    pub fn acting_for(&self, wallet: Address, signer: impl Sign + 'static) -> Agent {
        Agent::new(self.clone(), wallet, Arc::new(signer))
    }

    /// Calls a method with no proof. A read rests on this connection's login.
    pub async fn call<M: Method>(&self, params: &M) -> Result<M::Result> {
        request(&*self.socket, params, None).await
    }

    /// The events of the wallet that this connection is logged in as, for as long as it is.
    pub async fn events(&self) -> Result<Events> {
        subscribe(&*self.socket, None).await
    }

    pub(crate) async fn events_for(&self, proof: &Proof) -> Result<Events> {
        subscribe(&*self.socket, Some(proof)).await
    }

    /// Signs a call without sending it. Anyone can then [`submit`](Self::submit) it, once, while it is fresh.
    pub fn prove<M: Method>(&self, params: &M, wallet: Address, signers: &[&dyn Sign]) -> Result<Proof> {
        Ok(ProofMessage::new(params, wallet, self.clock.now())?.sign(self.broker, signers))
    }

    /// Adds `signer`'s signature to a proof that another party began.
    pub fn cosign<M: Method>(&self, params: &M, proof: &mut Proof, signer: &dyn Sign) -> Result<()> {
        let message = ProofMessage::new(params, proof.wallet, self.clock.now())?;
        let message = ProofMessage { timestamp: proof.timestamp, nonce: proof.nonce.clone(), ..message };
        proof.signatures.push(signer.sign(&message.digest(self.broker)));
        Ok(())
    }

    pub async fn submit<M: Method>(&self, params: &M, proof: &Proof) -> Result<M::Result> {
        request(&*self.socket, params, Some(proof)).await
    }
}
