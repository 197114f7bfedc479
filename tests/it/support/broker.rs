use std::{net::SocketAddr, ops::Deref, sync::Arc};

use valetkey_client::Admin;
use valetkey_protocol::{AdminToken, ManualClock, ProofMessage, SystemClock};
use valetkey_server::{Builder, Server};

use super::*;

pub const ADMIN_TOKEN: &str = "a-token-that-guards-only-tests";

/// A running broker, as its clients see it.
#[derive(Clone)]
pub struct Broker {
    pub address: SocketAddr,
    pub admin_address: SocketAddr,
    pub clock: Arc<dyn Clock>,
}

/// A wallet with a session key, logged in on a connection of its own.
pub struct User {
    pub wallet: SecretKey,
    pub key: SecretKey,
    pub policy: Policy,
    pub token: String,
    pub client: Client,
    /// Signs with the wallet.
    pub owner: Agent,
    /// Signs with the session key.
    pub bot: Agent,
}

impl Broker {
    pub fn rpc_url(&self) -> String {
        format!("ws://{}/rpc", self.address)
    }

    pub async fn client(&self) -> Client {
        Client::connect(&self.rpc_url()).await.unwrap().with_clock(self.clock.clone()).with_patience(Duration::ZERO)
    }

    pub fn admin(&self) -> Admin {
        Admin::new(&format!("http://{}", self.admin_address), &AdminToken::new(ADMIN_TOKEN)).unwrap()
    }

    pub async fn credit(&self, wallet: Address, amount: u64, asset: &str) {
        self.admin().credit(wallet, amount, asset, &uuid::Uuid::new_v4().to_string()).await.unwrap();
    }

    /// For the application `arcade`, for an hour, with no allowances yet.
    pub fn policy(&self, wallet: Address, key: Address) -> Policy {
        Policy::new(wallet, key, "arcade", self.clock.now().plus(HOUR))
    }

    /// A wallet with 1000 usdc, whose key may spend 100.
    pub async fn user(&self) -> User {
        self.user_with(|policy| policy.allow("100", "usdc")).await
    }

    pub async fn user_with(&self, terms: impl FnOnce(Policy) -> Policy) -> User {
        let wallet = SecretKey::random();
        self.credit(wallet.address(), 1000, "usdc").await;
        self.grant(&wallet, terms).await
    }

    /// Another key for `wallet`.
    pub async fn grant(&self, wallet: &SecretKey, terms: impl FnOnce(Policy) -> Policy) -> User {
        let (key, client) = (SecretKey::random(), self.client().await);
        let policy = terms(self.policy(wallet.address(), key.address()));
        let token = client.log_in(&policy, wallet).await.unwrap().jwt_token.unwrap();
        let [owner, bot] = [wallet, &key].map(|signer| client.acting_for(wallet.address(), signer.clone()));
        User { wallet: wallet.clone(), key, policy, token, client, owner, bot }
    }

    /// The status and body of a GET on the public listener.
    pub fn get(&self, path: &str) -> (u16, String) {
        http(ureq::http::Request::get(format!("http://{}{path}", self.address)), "")
    }

    /// The same on the admin listener, with no token.
    pub fn admin_get(&self, path: &str) -> (u16, String) {
        http(ureq::http::Request::get(format!("http://{}{path}", self.admin_address)), "")
    }

    /// `valetkey admin reset-time`.
    pub fn reset_time(&self) -> std::process::Command {
        let mut command = valetkey();
        command.args(["admin", "reset-time"]).env("VALETKEY_ADMIN_TOKEN", ADMIN_TOKEN);
        command.env("VALETKEY_ADMIN_URL", format!("http://{}", self.admin_address));
        command
    }

    pub fn post(&self, path: &str, body: &str) -> (u16, String) {
        http(ureq::http::Request::post(format!("http://{}{path}", self.address)), body)
    }

    /// A signed JSON-RPC call with any params. Gives the result, or the refusal as NitroRPC would have it.
    pub async fn signed(&self, method: &str, params: Value, wallet: Address, signers: &[&dyn Sign]) -> Value {
        self.outcome(method, &self.prove(method, params, wallet, signers).await)
    }

    pub async fn prove(&self, method: &str, mut params: Value, wallet: Address, signers: &[&dyn Sign]) -> Value {
        let message = ProofMessage::new(&Ping {}, wallet, self.clock.now()).unwrap();
        let message = ProofMessage { method: method.into(), params: params.to_string(), ..message };
        params["proof"] = json!(message.sign(self.client().await.broker_address(), signers));
        params
    }

    pub fn outcome(&self, method: &str, params: &Value) -> Value {
        outcome_of(self.rpc(method, params))
    }

    pub fn admin_outcome(&self, method: &str, params: &Value) -> Value {
        let request = ureq::http::Request::post(format!("http://{}", self.admin_address));
        let call = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string();
        outcome_of(http(request.header("authorization", format!("Bearer {ADMIN_TOKEN}")), &call).1.parse().unwrap())
    }

    /// One JSON-RPC call over HTTP, with `params` sent as written.
    pub fn rpc(&self, method: &str, params: impl std::fmt::Display) -> Value {
        let body = format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{method}","params":{params}}}"#);
        serde_json::from_str(&self.post("/rpc", &body).1).unwrap()
    }
}

pub fn outcome_of(mut response: Value) -> Value {
    let Some(error) = response.get_mut("error") else { return response["result"].take() };
    error["data"]["error"] = error["message"].take();
    error["data"].take()
}

/// `params` with the members of `more` in place of its own.
pub fn with(mut params: Value, more: Value) -> Value {
    params.as_object_mut().unwrap().extend(serde_json::from_value::<serde_json::Map<_, _>>(more).unwrap());
    params
}

pub fn http(request: ureq::http::request::Builder, body: &str) -> (u16, String) {
    try_http(request, body).unwrap()
}

pub fn try_http(request: ureq::http::request::Builder, body: &str) -> Result<(u16, String), ureq::Error> {
    let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().new_agent();
    let mut response = agent.run(request.header("content-type", "application/json").body(body).unwrap())?;
    Ok((response.status().as_u16(), response.body_mut().read_to_string()?))
}

impl User {
    pub fn address(&self) -> Address {
        self.wallet.address()
    }

    pub async fn pay(&self, usdc: u64) -> valetkey_client::Result<Vec<Transaction>> {
        self.bot.transfer(Transfer::new(anyone(), usdc, "usdc")).await
    }

    pub async fn balance(&self) -> Amount {
        self.owner.balance("usdc").await.unwrap()
    }

    pub async fn key_info(&self) -> KeyInfo {
        let keys = self.owner.all_session_keys().await.unwrap();
        keys.into_iter().find(|key| key.session_key == self.key.address()).unwrap()
    }

    pub async fn used(&self) -> Amount {
        self.key_info().await.allowances[0].used
    }

    /// A sub-key of this one's key, for as long as that lasts.
    pub async fn hire(
        &self,
        terms: impl FnOnce(DelegateSessionKey) -> DelegateSessionKey,
    ) -> valetkey_client::Result<Self> {
        let key = SecretKey::random();
        let terms = terms(DelegateSessionKey::new(key.address(), Timestamp::from_secs(self.policy.expires_at)));
        let bot = self.bot.delegate(&terms, key.clone()).await?;
        let (wallet, policy, client, owner) =
            (self.wallet.clone(), self.policy.clone(), self.client.clone(), self.owner.clone());
        Ok(Self { wallet, key, policy, token: String::new(), client, owner, bot })
    }

    /// The same wallet and key, on a new connection to `broker`.
    pub async fn on(&self, broker: &Broker) -> Self {
        let client = broker.client().await;
        let [owner, bot] = [&self.wallet, &self.key].map(|signer| client.acting_for(self.address(), signer.clone()));
        let (wallet, key, policy, token) =
            (self.wallet.clone(), self.key.clone(), self.policy.clone(), self.token.clone());
        Self { wallet, key, policy, token, client, owner, bot }
    }
}

/// A broker in this process, whose clock moves only when the test moves it.
pub struct Embedded {
    broker: Broker,
    pub time: Arc<ManualClock>,
    server: Server,
    storage: Storage,
}

impl Embedded {
    pub async fn start(storage: &Storage, settings: &str) -> Self {
        Self::start_at(storage, settings, Timestamp::from_secs(SystemClock.now().as_secs())).await
    }

    pub async fn start_at(storage: &Storage, settings: &str, now: Timestamp) -> Self {
        Self::start_with(storage, settings, now, |builder| builder).await
    }

    pub async fn start_with(
        storage: &Storage,
        settings: &str,
        now: Timestamp,
        adapt: impl FnOnce(Builder) -> Builder,
    ) -> Self {
        let time = Arc::new(ManualClock::new(now));
        let builder = Server::builder(storage.config(settings)).clock(time.clone()).broker_key(storage.key.clone());
        let server = adapt(builder).admin_token(AdminToken::new(ADMIN_TOKEN)).start().await.unwrap();
        let broker = Broker { address: server.address(), admin_address: server.admin_address(), clock: time.clone() };
        Self { broker, time, server, storage: storage.clone() }
    }

    pub async fn stop(self) {
        self.server.stop().await;
    }

    pub async fn restart(self, settings: &str) -> Self {
        let (storage, now) = (self.storage.clone(), self.time.now());
        self.stop().await;
        Self::start_at(&storage, settings, now).await
    }
}

impl Deref for Embedded {
    type Target = Broker;

    fn deref(&self) -> &Broker {
        &self.broker
    }
}
