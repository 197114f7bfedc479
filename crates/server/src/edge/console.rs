//! The wallet page, built into the binary.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{Path, State},
    http::{HeaderName, StatusCode, header},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};
use valetkey_protocol::{Address, Allowance, Digest, Policy, ProofMessage, SecretKey, Sign};

use crate::broker::Broker;

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../console/", $name)))),*] };
}

/// Its links are relative, for a proxy that serves the broker under a prefix. As written, they suit `/console`.
const PAGE: &str = include_str!("../../console/index.html");
const FILES: &[(&str, &str)] = &files!(
    "style.css",
    "actions.js",
    "amounts.js",
    "app.js",
    "attention.js",
    "balances.js",
    "broker.js",
    "changes.js",
    "chart.js",
    "controls.js",
    "csv.js",
    "dashboard.js",
    "dialog.js",
    "dom.js",
    "family.js",
    "grant.js",
    "key-actions.js",
    "key-row.js",
    "key-store.js",
    "key-table.js",
    "last-day.js",
    "limit-views.js",
    "lists.js",
    "notices.js",
    "paged-table.js",
    "payment-search.js",
    "payments.js",
    "refund.js",
    "sent.js",
    "signing.js",
    "statement.js",
    "sub-key.js",
    "terms.js",
    "underway.js",
    "vault-state.js",
    "vault.js",
    "wallet-limits.js",
    "wallet.js"
);

const HEADERS: [(HeaderName, &str); 5] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    ),
    (header::X_FRAME_OPTIONS, "DENY"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-cache"),
];

pub(super) fn router(is_dev: bool) -> Router<Arc<Broker>> {
    let routes = Router::new()
        .route("/console", get(async || respond("index.html", PAGE)))
        .route("/console/", get(async || file("index.html")))
        .route("/console/config", get(config))
        .route("/console/{name}", get(async |Path(name): Path<String>| file(&name)));
    if is_dev { routes.route("/console/dev-wallet", post(sign_as_throw_away_wallet)) } else { routes }
}

fn file(name: &str) -> Response {
    match FILES.iter().find(|(known, _)| *known == name) {
        Some((_, text)) => respond(name, *text),
        None if name == "index.html" => respond(name, PAGE.replace("=\"console/", "=\"")),
        None => StatusCode::NOT_FOUND.into_response(),
    }
}

fn respond(name: &str, text: impl IntoResponse) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "text/javascript; charset=utf-8",
    };
    (HEADERS, [(header::CONTENT_TYPE, kind)], text).into_response()
}

async fn config(State(broker): State<Arc<Broker>>) -> Json<Value> {
    let mut config = json!({ "dev": broker.config.dev, "broker_address": broker.context().broker });
    if let Some(chain) = broker.config.chain.as_ref().filter(|chain| chain.vault.is_some()) {
        config["confirmations"] = chain.confirmations.to_string().into();
    }
    if let Some(chain) = &broker.config.chain {
        config["chain_id"] = chain.id.into();
    }
    Json(config)
}

#[derive(Deserialize)]
struct SigningRequest {
    secret: String,
    typed_data: Option<TypedData>,
}

/// Not a `Value`, whose parser a client can make recurse without bound through serde_json's reserved keys.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TypedData {
    domain: Domain,
    primary_type: String,
    message: Box<RawValue>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Domain {
    name: String,
    verifying_contract: Option<Address>,
}

#[derive(Deserialize)]
struct PolicyMessage {
    challenge: String,
    scope: String,
    wallet: Address,
    session_key: Address,
    expires_at: u64,
    allowances: Vec<Allowance>,
}

/// Browsers have no secp256k1, and the page carries no library. It signs only with the key that it is sent.
async fn sign_as_throw_away_wallet(
    Json(request): Json<SigningRequest>,
) -> Result<Json<Value>, (StatusCode, &'static str)> {
    let key: SecretKey =
        request.secret.parse().map_err(|_| (StatusCode::BAD_REQUEST, "secret must be 32 bytes of hex"))?;
    let unreadable = (StatusCode::BAD_REQUEST, "typed_data must be a Policy or a Request");
    let digest = request.typed_data.map(|typed_data| digest(typed_data).ok_or(unreadable)).transpose()?;
    Ok(Json(json!({ "address": key.address(), "signature": digest.map(|digest| key.sign(&digest)) })))
}

fn digest(TypedData { domain, primary_type, message }: TypedData) -> Option<Digest> {
    if primary_type == "Request" {
        return Some(serde_json::from_str::<ProofMessage>(message.get()).ok()?.digest(domain.verifying_contract?));
    }
    let PolicyMessage { challenge, scope, wallet, session_key, expires_at, allowances } =
        serde_json::from_str(message.get()).ok()?;
    Some(Policy { wallet, session_key, application: domain.name, allowances, scope, expires_at }.digest(&challenge))
}
