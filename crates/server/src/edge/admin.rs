//! The paths of the admin listener.

use std::sync::Arc;

use axum::{
    Extension, Router,
    extract::{Request, State},
    http::{
        StatusCode,
        header::{CONTENT_TYPE, WWW_AUTHENTICATE},
    },
    response::{IntoResponse, Response},
    routing::{any, get},
};
use valetkey_protocol::AdminToken;

use super::{bearer_token, json_rpc::JsonRpc, listener::Audience, socket::Peer};
use crate::broker::{Broker, Caller};

pub(super) fn router(broker: &Arc<Broker>, token: AdminToken) -> Router {
    let json_rpc = Arc::new(JsonRpc::new(broker, Audience::Operator));
    let rpc = any(async move |Extension(peer): Extension<Arc<Peer>>, request: Request| {
        match bearer_token(request.headers()).and_then(|presented| token.admit(presented)) {
            Some(operator) => json_rpc.serve(Arc::new(Caller::admin(peer.address, operator)), request).await,
            None => {
                let hint = "send the admin token as \"Authorization: Bearer TOKEN\"\n";
                (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")], hint).into_response()
            }
        }
    });
    Router::new().route("/", rpc).route("/metrics", get(metrics)).with_state(broker.clone())
}

async fn metrics(State(broker): State<Arc<Broker>>) -> Response {
    if let Ok(pending) = broker.store.challenges().pending(broker.store.now()).await {
        broker.metrics.pending_challenges.set(pending.cast_signed());
    }
    match broker.metrics.render() {
        Ok(text) => ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}
