//! Logging in over plain HTTP, before any socket is open.

use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::{Request, header::CONTENT_TYPE};
use hyper_util::{client::legacy, rt::TokioExecutor};
use serde::{Deserialize, de::DeserializeOwned};
use valetkey_protocol::{
    Address, NonceLogin, Refusal, SignText, login_message,
    methods::{Nonce, TimedSession},
};

use crate::{Error, Result};

const ANSWER_BYTES: usize = 1 << 20;
const ANSWER_DEADLINE: Duration = Duration::from_secs(20);

/// Trades a signed nonce for a token, for [`Client::connect_with_token`](crate::Client::connect_with_token). It needs
/// no good clock. `origin` is like `http://127.0.0.1:8000`, and `wallet` is given if `key` is one of its session keys.
pub async fn log_in_with_nonce(origin: &str, key: &dyn SignText, wallet: Option<Address>) -> Result<TimedSession> {
    let (origin, public_key) = (origin.trim_end_matches('/'), key.public_key().to_string());
    let Nonce { nonce, .. } =
        send(Request::get(format!("{origin}/auth/nonce?public_key={public_key}")), String::new()).await?;
    // The message is made here: signing whatever text a server sends could authorise anything.
    let signature = key.sign_text(&login_message(&nonce.to_string())).to_string();
    let login = NonceLogin { public_key, nonce: nonce.to_string(), signature, wallet: wallet.map(|it| it.to_string()) };
    let body = serde_json::to_string(&login).map_err(unexpected)?;
    send(Request::post(format!("{origin}/auth/login")).header(CONTENT_TYPE, "application/json"), body).await
}

#[derive(Deserialize)]
struct Failure {
    error: String,
    #[serde(flatten)]
    refusal: Refusal,
}

async fn send<T: DeserializeOwned>(request: hyper::http::request::Builder, body: String) -> Result<T> {
    let tls = hyper_rustls::HttpsConnectorBuilder::new()
        .with_provider_and_platform_verifier(rustls::crypto::aws_lc_rs::default_provider());
    let client = legacy::Client::builder(TokioExecutor::new())
        .build(tls.map_err(unexpected)?.https_or_http().enable_http1().build());
    let exchange = async {
        let response = client.request(request.body(body).map_err(unexpected)?).await.map_err(unreachable)?;
        let is_success = response.status().is_success();
        Ok::<_, Error>((
            is_success,
            Limited::new(response.into_body(), ANSWER_BYTES).collect().await.map_err(unreachable)?.to_bytes(),
        ))
    };
    let (is_success, bytes) = tokio::time::timeout(ANSWER_DEADLINE, exchange).await.map_err(unreachable)??;
    if is_success {
        return serde_json::from_slice(&bytes).map_err(unexpected);
    }
    let Failure { error, mut refusal } = serde_json::from_slice(&bytes).map_err(unexpected)?;
    refusal.message = error;
    Err(refusal.into())
}

fn unreachable(cause: impl ToString) -> Error {
    Error::Unreachable(cause.to_string())
}

fn unexpected(cause: impl ToString) -> Error {
    Error::Unexpected(cause.to_string())
}
