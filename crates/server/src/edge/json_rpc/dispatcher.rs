//! Handing one message to jsonrpsee, whichever way it came.

use std::sync::Arc;

use axum::{
    body::{Body, Bytes},
    http::{HeaderValue, Method, Request, header::CONTENT_TYPE},
};
use jsonrpsee::{
    MethodResponse, Methods,
    core::{middleware::Notification, server::helpers::prepare_error},
    server::{
        BatchRequestConfig, ConnectionGuard, ConnectionState, ServerConfig, http::call_with_service_builder,
        middleware::rpc::RpcServiceBuilder, stop_channel,
    },
    types::{ErrorCode, ErrorObject, Id, error::reject_too_big_request},
};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{
    ids,
    message::Message,
    middleware::{Batches, Metering, Rates, Reasons},
};
use crate::{
    broker::{Broker, Caller, Held},
    edge::Requester,
};

/// One listener's methods, behind their middleware.
pub(in crate::edge) struct Dispatcher {
    pub(in crate::edge) broker: Arc<Broker>,
    methods: Methods,
    config: ServerConfig,
    /// jsonrpsee asks for one, though the listener counts and stops the connections.
    connection: ConnectionState,
}

/// An answer, which counts against its connection until the last of it has been written.
struct Waiting {
    json: Bytes,
    _held: Held,
}

impl AsRef<[u8]> for Waiting {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
}

impl Dispatcher {
    pub(in crate::edge) fn new(broker: Arc<Broker>, methods: Methods) -> Self {
        let config = ServerConfig::builder()
            .set_batch_request_config(BatchRequestConfig::Limit(broker.config.limits.batch_calls))
            // A message is measured as it came, before its ids are disguised.
            .max_request_body_size(u32::MAX)
            // Reads bound their own answers, and a payment that was made must never lose its answer.
            .max_response_body_size(u32::MAX)
            .build();
        let permit = ConnectionGuard::new(1).try_acquire().expect("a new guard has its one permit");
        Self { broker, methods, config, connection: ConnectionState::new(stop_channel().0, 0, permit) }
    }

    /// `None` for notifications, which are not made, as nobody would learn their outcome; and if the connection has been
    /// closed for its backlog. `message` is given on a WebSocket.
    pub(super) async fn respond(
        &self,
        json: Bytes,
        caller: Arc<Caller>,
        message: Option<Arc<Message>>,
    ) -> Option<Bytes> {
        let most = self.broker.config.limits.message_bytes;
        if json.len() > most as usize {
            return Some(failure(Id::Null, reject_too_big_request(most)));
        }
        let backlog = caller.backlog.clone();
        let json = json.slice_ref(json.trim_ascii_start());
        let disguised = ids::disguise(&json);
        let is_disguised = disguised.is_some();
        let readable = disguised.unwrap_or_else(|| json.clone());
        let response = match explain_misfit(&json, &readable) {
            Some(refusal) => refusal,
            None => self.dispatch(readable, caller, message).await?,
        };
        let json = if is_disguised { ids::restore(&response).unwrap_or(response) } else { response };
        let held = backlog.hold_answer(json.len())?;
        Some(Bytes::from_owner(Waiting { json, _held: held }))
    }

    /// jsonrpsee's one public way in, short of its own loops, takes an HTTP request.
    async fn dispatch(&self, json: Bytes, caller: Arc<Caller>, message: Option<Arc<Message>>) -> Option<Bytes> {
        let mut request = Request::new(Body::from(json));
        *request.method_mut() = Method::POST;
        request.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        request.extensions_mut().insert(Requester { broker: self.broker.clone(), caller: caller.clone() });
        if let Some(message) = message {
            request.extensions_mut().insert(message);
        }
        // Outermost first.
        let middleware = RpcServiceBuilder::new()
            .layer_fn(|next| Batches { next, broker: self.broker.clone() })
            .layer_fn(|next| Metering { next, metrics: self.broker.metrics.clone(), methods: self.methods.clone() })
            .layer_fn(|next| Rates { next, caller: caller.clone() })
            .layer_fn(|next| Reasons { next, methods: self.methods.clone() });
        let config = self.config.clone();
        let response =
            call_with_service_builder(request, config, self.connection.clone(), self.methods.clone(), middleware).await;
        let json = axum::body::to_bytes(Body::new(response.into_body()), usize::MAX).await;
        Some(json.expect("jsonrpsee's answer is in memory")).filter(|json| json != RawValue::NULL.get())
    }
}

pub(super) fn is_call_or_batch(json: &[u8]) -> bool {
    matches!(json.trim_ascii_start(), [b'{' | b'[', ..])
}

/// The answer to what is no JSON-RPC, where jsonrpsee's would mislead: it calls a bare number a parse error, and knows
/// nothing of NitroRPC. `readable` is `json` as jsonrpsee would get it.
fn explain_misfit(json: &[u8], readable: &[u8]) -> Option<Bytes> {
    #[derive(Deserialize)]
    struct NitroFrame<'a> {
        #[serde(borrow)]
        req: Option<&'a RawValue>,
        /// Read only so that a frame whose id is malformed, or there twice, is left to jsonrpsee.
        #[serde(borrow, rename = "id")]
        _id: Option<&'a RawValue>,
    }
    if !is_call_or_batch(json) {
        let (id, code) = prepare_error(json);
        return Some(failure(id, code.into()));
    }
    let is_nitro = json.starts_with(b"{")
        && serde_json::from_slice(json).is_ok_and(|frame: NitroFrame<'_>| frame.req.is_some())
        && serde_json::from_slice::<Notification<'_>>(readable).is_err();
    let hint = "Invalid request: this path speaks JSON-RPC 2.0; send NitroRPC over a WebSocket to /ws";
    is_nitro.then(|| {
        failure(prepare_error(readable).0, ErrorObject::borrowed(ErrorCode::InvalidRequest.code(), hint, None))
    })
}

fn failure(id: Id<'_>, error: ErrorObject<'_>) -> Bytes {
    MethodResponse::error(id, error).to_string().into()
}
