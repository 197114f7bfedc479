//! JSON-RPC 2.0, over HTTP and over WebSocket alike, with jsonrpsee's errors and HTTP responses.

mod calls;
mod connection;
mod envelope;
mod subscriptions;

use std::sync::Arc;

use axum::{
    extract::Request as HttpRequest,
    http::{HeaderMap, Method as HttpMethod, StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
};
use jsonrpsee::{
    server::http::response,
    types::{
        ErrorCode, ErrorObjectOwned, Params,
        error::{reject_too_big_batch_request, reject_too_big_request},
    },
};
use serde_json::value::RawValue;
use valetkey_protocol::{
    Reason, Refusal,
    methods::{Method, Needs, SubscribeEvents},
    wire::Call,
};

pub(super) use self::connection::serve_socket;
use self::{
    connection::Message,
    envelope::{Request, failure, success},
};
use super::note_refusal;
use crate::broker::{Answer, Broker, Caller, Route};

pub(super) async fn serve_http(broker: Arc<Broker>, caller: Arc<Caller>, request: HttpRequest) -> Response {
    if request.method() != HttpMethod::POST {
        return response::method_not_allowed().into_response();
    }
    if !is_json(request.headers()) {
        return response::unsupported_content_type().into_response();
    }
    let most = broker.config.limits.message_bytes;
    let Ok(body) = axum::body::to_bytes(request.into_body(), most as usize).await else {
        return response::too_large(most).into_response();
    };
    let status =
        if matches!(body.trim_ascii_start(), [b'{' | b'[', ..]) { StatusCode::OK } else { StatusCode::BAD_REQUEST };
    match (Service { broker, caller, message: None }).respond(&body).await {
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

struct Service {
    broker: Arc<Broker>,
    caller: Arc<Caller>,
    /// On a WebSocket, the message being answered.
    message: Option<Arc<Message>>,
}

impl Service {
    /// `None` for notifications. They are not made, as nobody would learn their outcome.
    async fn respond(&self, message: &[u8]) -> Option<String> {
        let (most, json) = (self.broker.config.limits.message_bytes, message.trim_ascii_start());
        if message.len() > most as usize {
            return Some(failure(RawValue::NULL, &reject_too_big_request(most)));
        }
        if json.starts_with(b"[") {
            return Box::pin(self.respond_to_batch(json)).await;
        }
        match Request::read(json) {
            Ok(request) => Some(self.make(request.id?, &request).await),
            Err(malformed) => Some(malformed.response(json)),
        }
    }

    async fn respond_to_batch(&self, json: &[u8]) -> Option<String> {
        let (limits, whole) =
            (&self.broker.config.limits, |error: ErrorObjectOwned| Some(failure(RawValue::NULL, &error)));
        let calls: Vec<&RawValue> = match serde_json::from_slice::<Vec<_>>(json) {
            Err(_) => return whole(ErrorCode::ParseError.into()),
            Ok(calls) if calls.is_empty() => return whole(ErrorCode::InvalidRequest.into()),
            Ok(calls) if calls.len() > limits.batch_calls as usize => {
                return whole(reject_too_big_batch_request(limits.batch_calls as usize));
            }
            Ok(calls) => calls,
        };
        let (mut responses, mut room) = (Vec::new(), limits.answer_bytes as usize);
        for call in calls {
            let invalid = |id, hint| self.refuse(id, &Reason::InvalidMessage.because(hint));
            let response = match Request::read(call.get().as_bytes()).map(|request| (request.id, request)) {
                Ok((None, _)) => continue,
                // Calls that were made keep their answers, since they may have paid. The rest are not made.
                Ok((Some(id), _)) if room == 0 => {
                    invalid(id, "the batch's answers are too large, so this call was not made")
                }
                Ok((Some(id), request)) => self.make(id, &request).await,
                Err(malformed) => invalid(malformed.id(), "a call needs jsonrpc, id and method"),
            };
            room = room.saturating_sub(response.len());
            responses.push(response);
        }
        (!responses.is_empty()).then(|| format!("[{}]", responses.join(",")))
    }

    async fn make(&self, id: &RawValue, request: &Request<'_>) -> String {
        self.answer(request).await.map_or_else(|refusal| self.refuse(id, &refusal), |result| success(id, &result))
    }

    async fn answer(&self, request: &Request<'_>) -> Answer {
        self.broker.throttle.request(&self.caller)?;
        let params = request.params.map(RawValue::get);
        let call = Call::json_rpc(params);
        match (&*request.method, &self.message) {
            (SubscribeEvents::NAME, Some(message)) => message.subscribe(&self.broker, &self.caller, &call).await,
            (SubscribeEvents::UNSUBSCRIBE, Some(message)) => message.unsubscribe(&Params::new(params)),
            (SubscribeEvents::NAME, None) => Err(Reason::Unsupported.because("subscribe over a WebSocket to /rpc")),
            (name, message) => {
                let route = Route::find(name, &self.caller)?;
                if let Some(message) = message.as_ref().filter(|_| route.needs == Needs::Read) {
                    message.take_turn().await;
                }
                route.start(&self.broker, &self.caller, &call).await.await
            }
        }
    }

    fn refuse(&self, id: &RawValue, refusal: &Refusal) -> String {
        note_refusal(&self.broker, refusal);
        failure(id, &ErrorObjectOwned::owned(refusal.reason.code(), refusal.message.clone(), Some(refusal)))
    }
}
