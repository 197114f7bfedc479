//! JSON-RPC over HTTP.

use std::sync::Arc;

use axum::{
    extract::Request,
    http::{HeaderMap, Method, StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
};
use jsonrpsee::server::http::response;

use super::dispatcher::{Dispatcher, is_call_or_batch};
use crate::broker::Caller;

pub(in crate::edge) async fn serve_http(dispatcher: &Dispatcher, caller: Arc<Caller>, request: Request) -> Response {
    if request.method() != Method::POST {
        return response::method_not_allowed().into_response();
    }
    if !is_json(request.headers()) {
        return response::unsupported_content_type().into_response();
    }
    let most = dispatcher.broker.config.limits.message_bytes;
    let Ok(body) = axum::body::to_bytes(request.into_body(), most as usize).await else {
        return response::too_large(most).into_response();
    };
    let status = if is_call_or_batch(&body) { StatusCode::OK } else { StatusCode::BAD_REQUEST };
    match dispatcher.respond(body, caller, None).await {
        Some(json) => (status, [(CONTENT_TYPE, "application/json; charset=utf-8")], json).into_response(),
        None => StatusCode::NO_CONTENT.into_response(),
    }
}

/// JSON is UTF-8 whatever parameters follow.
fn is_json(headers: &HeaderMap) -> bool {
    let kind = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next()).unwrap_or_default();
    ["application/json", "application/json-rpc", "application/jsonrequest"]
        .iter()
        .any(|it| kind.trim().eq_ignore_ascii_case(it))
}
