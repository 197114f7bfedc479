//! The paths of the public listener.

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    extract::{Request, State},
    http::{Method, StatusCode},
    middleware,
    response::{IntoResponse, Redirect, Response},
    routing::{any, get},
};
use jsonrpsee::Methods;
use serde_json::json;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

use super::{
    bearer::bearer_token,
    http_auth,
    http_auth::admit_socket,
    json_rpc::{Dispatcher, serve_http, serve_socket},
    nitro,
    peer::Peer,
    upgrade::Upgrade,
};
use crate::broker::{Broker, Caller};

pub(super) fn router(broker: &Arc<Broker>, methods: Methods) -> Router {
    // No cookie or other ambient credential exists, so there is nothing for another origin to borrow.
    let cors = CorsLayer::new()
        .allow_origin(Any)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers(AllowHeaders::mirror_request());
    let rpc = any(json_rpc).with_state(Arc::new(Dispatcher::new(broker.clone(), methods)));
    Router::new()
        .route("/", rpc.clone())
        .route("/rpc", rpc.clone())
        .route("/rpc/", rpc)
        .route("/ws", any(open_nitro))
        .route("/ws/", any(open_nitro))
        .merge(http_auth::router())
        .merge(super::console::router(broker.config.dev))
        .route("/health", get(health))
        .route(
            "/.well-known/jwks.json",
            get(async |State(broker): State<Arc<Broker>>| Json(broker.tokens.key_set().clone())),
        )
        .layer(middleware::from_fn_with_state(broker.clone(), super::gate::pass))
        .layer(cors)
        .with_state(broker.clone())
}

async fn json_rpc(
    State(dispatcher): State<Arc<Dispatcher>>,
    Extension(peer): Extension<Arc<Peer>>,
    Extension(caller): Extension<Arc<Caller>>,
    mut request: Request,
) -> Result<Response, Response> {
    let broker = &dispatcher.broker;
    if let Some(upgrade) = Upgrade::of(&mut request) {
        let (head, _) = request.into_parts();
        admit_socket(broker, &caller, &head.uri, &head.headers).await?;
        return Ok(serve_socket(upgrade, dispatcher, caller, peer));
    }
    if request.uri().path() == "/" && matches!(*request.method(), Method::GET | Method::HEAD) {
        // Relative, for a proxy that serves the broker under a prefix.
        return Ok(Redirect::to("console").into_response());
    }
    if let Some(token) = bearer_token(request.headers()) {
        caller.present(broker.tokens.read(token, broker.store.now()));
    }
    Ok(serve_http(&dispatcher, caller, request).await)
}

async fn open_nitro(
    State(broker): State<Arc<Broker>>,
    Extension(peer): Extension<Arc<Peer>>,
    Extension(caller): Extension<Arc<Caller>>,
    mut request: Request,
) -> Result<Response, Response> {
    let hint = "/ws speaks NitroRPC over WebSocket; send JSON-RPC 2.0 to /rpc\n";
    let upgrade = Upgrade::of(&mut request).ok_or_else(|| (StatusCode::BAD_REQUEST, hint).into_response())?;
    let (head, _) = request.into_parts();
    admit_socket(&broker, &caller, &head.uri, &head.headers).await?;
    Ok(nitro::serve(upgrade, broker, caller, peer))
}

async fn health(State(broker): State<Arc<Broker>>) -> Response {
    let ill = |status, cause: String| {
        (StatusCode::SERVICE_UNAVAILABLE, Json(json!({ "status": status, "error": cause }))).into_response()
    };
    match (broker.store.health().await, broker.store.lead()) {
        (Ok(()), None) => Json(json!({ "status": "ok" })).into_response(),
        (Ok(()), Some(lead)) if lead.suits_clients => {
            Json(json!({ "status": "ok", "warning": lead.to_string() })).into_response()
        }
        (Ok(()), Some(lead)) => ill("time_ahead", lead.to_string()),
        (Err(refusal), _) => ill("unavailable", refusal.message),
    }
}
