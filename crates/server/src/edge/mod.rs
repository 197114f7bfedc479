//! The listeners, and the dialects spoken on them.

mod admin;
mod clearnode_wording;
mod console;
mod gate;
mod http_auth;
mod json_rpc;
mod listener;
mod liveness;
mod nitro;
mod peer;
mod public;
mod websocket;

use std::sync::Arc;

use axum::http::{HeaderMap, header::AUTHORIZATION};
use tokio::net::TcpListener;
use valetkey_protocol::{AdminToken, Reason, Refusal};

use self::listener::Audience;
pub(crate) use self::listener::bind;
use crate::broker::Broker;

pub(crate) fn serve(broker: &Arc<Broker>, public: TcpListener, admin: TcpListener, admin_token: AdminToken) {
    let (public_routes, admin_routes) = (public::router(broker), admin::router(broker, admin_token));
    broker.tasks.spawn(listener::accept(broker.clone(), public, public_routes, Audience::Public));
    broker.tasks.spawn(listener::accept(broker.clone(), admin, admin_routes, Audience::Operator));
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// Every refusal passes here on its way out. Its message may quote a client, so only our own faults are logged whole.
fn note_refusal(broker: &Broker, refusal: &Refusal) {
    broker.metrics.count_refusal(refusal.reason);
    if refusal.reason == Reason::Internal {
        tracing::error!(refusal = ?refusal.message, "request failed");
    } else {
        tracing::debug!(reason = %refusal.reason, "request refused");
    }
}

/// A refusal as NitroRPC and plain HTTP carry it.
#[derive(serde::Serialize)]
struct RefusalBody<'a> {
    error: &'a str,
    #[serde(flatten)]
    refusal: &'a Refusal,
}
