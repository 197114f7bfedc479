//! The paths of the public listener.

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    extract::{Request, State, WebSocketUpgrade},
    http::{HeaderMap, Method, StatusCode},
    response::{IntoResponse, Response},
    routing::{any, get},
};
use serde_json::json;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

use super::{bearer_token, json_rpc::JsonRpc, listener::Audience, nitro, socket::Peer};
use crate::broker::{Broker, Caller};

pub(super) fn router(broker: &Arc<Broker>) -> Router {
    let json_rpc = Arc::new(JsonRpc::new(broker, Audience::Public));
    let rpc =
        any(async move |State(broker): State<Arc<Broker>>, Extension(peer): Extension<Arc<Peer>>, request: Request| {
            let caller = caller(&broker, &peer, request.headers());
            json_rpc.serve(caller, request).await
        });
    // No cookie or other ambient credential exists, so there is nothing for another origin to borrow.
    let cors = CorsLayer::new()
        .allow_origin(Any)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers(AllowHeaders::mirror_request());
    Router::new()
        .route("/", rpc.clone())
        .route("/rpc", rpc)
        .route("/ws", any(open_nitro))
        .route("/health", get(health))
        .route(
            "/.well-known/jwks.json",
            get(async |State(broker): State<Arc<Broker>>| Json(broker.tokens.key_set().clone())),
        )
        .layer(cors)
        .with_state(broker.clone())
}

fn caller(broker: &Broker, peer: &Peer, headers: &HeaderMap) -> Arc<Caller> {
    Arc::new(Caller::new(peer.address, bearer_token(headers).map(|token| broker.tokens.read(token)).transpose()))
}

async fn open_nitro(
    State(broker): State<Arc<Broker>>,
    Extension(peer): Extension<Arc<Peer>>,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, axum::extract::ws::rejection::WebSocketUpgradeRejection>,
) -> Response {
    match upgrade {
        Ok(upgrade) => nitro::serve(upgrade, broker.clone(), caller(&broker, &peer, &headers), peer),
        Err(_) => {
            (StatusCode::BAD_REQUEST, "/ws speaks NitroRPC over WebSocket; send JSON-RPC 2.0 to /rpc\n").into_response()
        }
    }
}

async fn health(State(broker): State<Arc<Broker>>) -> Response {
    match broker.store.health().await {
        Ok(()) => Json(json!({ "status": "ok" })).into_response(),
        Err(refusal) => {
            (StatusCode::SERVICE_UNAVAILABLE, Json(json!({ "status": "unavailable", "error": refusal.message })))
                .into_response()
        }
    }
}
