//! Credentials outside any dialect: nonces over plain HTTP, and WebSockets that open logged in.

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    body::Bytes,
    extract::{Query, State, rejection::BytesRejection},
    http::{
        HeaderMap, StatusCode, Uri,
        header::{CACHE_CONTROL, RETRY_AFTER, WWW_AUTHENTICATE},
    },
    response::{IntoResponse, Response},
    routing::{get, post},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::json;
use valetkey_protocol::{NonceLogin, Reason, Refusal, Result};

use super::{
    bearer::bearer_token,
    refusals::{RefusalBody, note_refusal},
};
use crate::broker::{Broker, Caller};

pub(super) fn router() -> Router<Arc<Broker>> {
    Router::new().route("/auth/nonce", get(nonce)).route("/auth/login", post(log_in)).route("/auth/health", get(health))
}

#[derive(Deserialize)]
struct NonceQuery {
    public_key: Option<String>,
}

async fn nonce(State(broker): State<Arc<Broker>>, Extension(caller): Extension<Arc<Caller>>, uri: Uri) -> Response {
    let nonce = async {
        let key = query::<NonceQuery>(&uri)?.public_key.filter(|key| !key.is_empty());
        broker.issue_nonce(&caller, key.map(|key| key.parse()).transpose()?).await
    };
    respond(&broker, nonce.await)
}

async fn log_in(
    State(broker): State<Arc<Broker>>,
    Extension(caller): Extension<Arc<Caller>>,
    body: Result<Bytes, BytesRejection>,
) -> Response {
    let session = async {
        let body = body.map_err(|rejection| Reason::InvalidMessage.because(rejection.body_text()))?;
        // The parser's own message could quote a credential.
        let shape = "send a JSON object of strings: public_key, nonce, signature and, for a session key, wallet";
        let request = serde_json::from_slice(&body).map_err(|_| Reason::InvalidMessage.because(shape))?;
        broker.log_in_with_nonce(&caller, &request).await
    };
    respond(&broker, session.await)
}

async fn health(State(broker): State<Arc<Broker>>) -> Response {
    let now = broker.store.now();
    let pending = async { broker.store.health().await.and(broker.store.challenges().pending(now).await) }.await;
    respond(&broker, pending.map(|pending| json!({ "status": "healthy", "active_nonces": pending, "timestamp": now })))
}

/// Logs `caller` in with the credentials of a WebSocket's opening request, if it has any.
pub(super) async fn admit_socket(
    broker: &Broker,
    caller: &Caller,
    uri: &Uri,
    headers: &HeaderMap,
) -> Result<(), Response> {
    let respond = |status: Option<StatusCode>, refusal: Refusal| {
        refuse(broker, status.filter(|_| !refusal.reason.is_transient()), &refusal)
    };
    let request: NonceLogin = query(uri).map_err(|refusal| respond(None, refusal))?;
    if [&request.public_key, &request.signature, &request.nonce].iter().any(|part| !part.is_empty()) {
        return broker.log_in_with_nonce(caller, &request).await.map(drop).map_err(|refusal| respond(None, refusal));
    }
    let outcome = match bearer_token(headers) {
        Some(token) => broker.resume(caller, token).await.map(drop),
        None if broker.config.auth.require_login => {
            Err(Reason::Unauthenticated.because("send a bearer token, or a signed nonce from /auth/nonce"))
        }
        None => Ok(()),
    };
    outcome.map_err(|refusal| respond(Some(StatusCode::UNAUTHORIZED), refusal))
}

fn query<T: DeserializeOwned>(uri: &Uri) -> Result<T> {
    Query::try_from_uri(uri)
        .map(|query| query.0)
        .map_err(|_| Reason::InvalidMessage.because("the query repeats a name"))
}

fn respond(broker: &Broker, outcome: Result<impl Serialize>) -> Response {
    match outcome {
        Ok(body) => ([(CACHE_CONTROL, "no-store")], Json(body)).into_response(),
        Err(refusal) => refuse(broker, None, &refusal),
    }
}

/// A refusal as plain HTTP, with `status` or else the one that suits its reason.
pub(super) fn refuse(broker: &Broker, status: Option<StatusCode>, refusal: &Refusal) -> Response {
    note_refusal(broker, refusal);
    let status = status.unwrap_or(match refusal.reason {
        Reason::InvalidMessage | Reason::InvalidParams => StatusCode::BAD_REQUEST,
        Reason::InvalidChallenge | Reason::ChallengeMismatch | Reason::ChallengeUsed | Reason::ChallengeExpired => {
            StatusCode::GONE
        }
        Reason::RateLimited => StatusCode::TOO_MANY_REQUESTS,
        Reason::Unavailable | Reason::OutcomeUnknown => StatusCode::SERVICE_UNAVAILABLE,
        Reason::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        _ => StatusCode::FORBIDDEN,
    });
    let retry_after = refusal.details.retry_after_ms.map(|millis| [(RETRY_AFTER, millis.div_ceil(1000))]);
    let challenge = (status == StatusCode::UNAUTHORIZED).then_some([(WWW_AUTHENTICATE, "Bearer")]);
    (status, retry_after, challenge, Json(RefusalBody { error: &refusal.message, refusal })).into_response()
}
