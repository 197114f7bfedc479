//! Logging in over plain HTTP, before any socket is open.

use std::time::Duration;

use serde::{Deserialize, de::DeserializeOwned};
use valetkey_protocol::{
    Address, NonceLogin, Refusal, SignText, login_message,
    methods::{Nonce, TimedSession},
};

use crate::{Error, Result, http::Endpoint};

const ANSWER_DEADLINE: Duration = Duration::from_secs(20);

/// Trades a signed nonce for a token, for [`Client::connect_with_token`](crate::Client::connect_with_token). It needs
/// no good clock. `origin` is like `http://127.0.0.1:8000`, and `wallet` is given if `key` is one of its session keys.
pub async fn log_in_with_nonce(origin: &str, key: &dyn SignText, wallet: Option<Address>) -> Result<TimedSession> {
    let origin = origin.trim_end_matches('/');
    let public_key = key.public_key().to_string();
    let Nonce { nonce, .. } = send(&format!("{origin}/auth/nonce?public_key={public_key}"), None).await?;
    // The message is made here: signing whatever text a server sends could authorise anything.
    let signature = key.sign_text(&login_message(&nonce.to_string())).to_string();
    let login = NonceLogin { public_key, nonce: nonce.to_string(), signature, wallet: wallet.map(|it| it.to_string()) };
    let body = serde_json::to_string(&login).map_err(unexpected)?;
    send(&format!("{origin}/auth/login"), Some(body)).await
}

#[derive(Deserialize)]
struct RefusalBody {
    error: String,
    #[serde(flatten)]
    refusal: Refusal,
}

async fn send<T: DeserializeOwned>(url: &str, json: Option<String>) -> Result<T> {
    let (status, body) = Endpoint::new(url, None, ANSWER_DEADLINE)?.exchange(json).await?;
    if status.is_success() {
        return serde_json::from_slice(&body).map_err(unexpected);
    }
    let RefusalBody { error, mut refusal } = serde_json::from_slice(&body).map_err(unexpected)?;
    refusal.message = error;
    Err(refusal.into())
}

fn unexpected(cause: impl ToString) -> Error {
    Error::Unexpected(cause.to_string())
}
