//! JSON-RPC 2.0. jsonrpsee reads envelopes and batches and writes responses, over HTTP and over WebSocket alike.

mod connection;
mod subscriptions;

use std::sync::Arc;

use axum::{
    extract::Request,
    response::{IntoResponse, Response},
};
use jsonrpsee::{
    BatchResponseBuilder, MethodResponse, ResponsePayload,
    core::middleware::{Batch, BatchEntry, Notification, RpcServiceT},
    server::{BatchRequestConfig, http::call_with_service},
    types::{self, ErrorObjectOwned, Id},
};
use valetkey_protocol::{
    Reason, Refusal,
    methods::{Method, Needs, SubscribeEvents},
    wire::Call,
};

use self::connection::Message;
pub(super) use self::connection::serve_socket;
use super::note_refusal;
use crate::broker::{Answer, Broker, Caller, Route};

pub(super) async fn serve_http(broker: Arc<Broker>, caller: Arc<Caller>, request: Request) -> Response {
    Service { broker, caller, message: None }.serve(request).await.into_response()
}

#[derive(Clone)]
struct Service {
    broker: Arc<Broker>,
    caller: Arc<Caller>,
    /// On a WebSocket, the message being answered.
    message: Option<Arc<Message>>,
}

impl Service {
    async fn serve(self, request: Request) -> jsonrpsee::server::HttpResponse {
        let limits = &self.broker.config.limits;
        let (batches, largest) = (BatchRequestConfig::Limit(limits.batch_calls), limits.message_bytes);
        call_with_service(request, batches, largest, self).await
    }

    async fn make(&self, request: types::Request<'_>) -> MethodResponse {
        self.respond(request.id(), self.answer(&request).await)
    }

    async fn answer(&self, request: &types::Request<'_>) -> Answer {
        self.broker.throttle.request(&self.caller)?;
        let params = request.params();
        let call = Call::json_rpc(params.as_str());
        match (request.method_name(), &self.message) {
            (SubscribeEvents::NAME, Some(message)) => message.subscribe(&self.broker, &self.caller, &call).await,
            (SubscribeEvents::UNSUBSCRIBE, Some(message)) => message.unsubscribe(&params),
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

    fn respond(&self, id: Id<'_>, answer: Answer) -> MethodResponse {
        match answer {
            // The broker has bounded its size already.
            Ok(result) => MethodResponse::response(id, ResponsePayload::success(result), usize::MAX),
            Err(refusal) => self.refuse(id, &refusal),
        }
    }

    fn refuse(&self, id: Id<'_>, refusal: &Refusal) -> MethodResponse {
        note_refusal(&self.broker, refusal);
        MethodResponse::error(
            id,
            ErrorObjectOwned::owned(refusal.reason.code(), refusal.message.clone(), Some(refusal)),
        )
    }
}

impl RpcServiceT for Service {
    type BatchResponse = MethodResponse;
    type MethodResponse = MethodResponse;
    type NotificationResponse = MethodResponse;

    fn call<'a>(&self, request: types::Request<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let service = self.clone();
        async move { service.make(request).await }
    }

    fn batch<'a>(&self, batch: Batch<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let (service, is_empty) = (self.clone(), batch.is_empty());
        async move {
            let mut responses = BatchResponseBuilder::new_with_limit(usize::MAX);
            let mut room = service.broker.config.limits.answer_bytes as usize;
            for entry in batch {
                let response = match entry {
                    // Calls that were made keep their answers, since they may have paid. The rest are not made.
                    Ok(BatchEntry::Call(request)) if room == 0 => service.refuse(
                        request.id(),
                        &Reason::InvalidMessage.because("the batch's answers are too large, so this call was not made"),
                    ),
                    Ok(BatchEntry::Call(request)) => service.make(request).await,
                    Ok(BatchEntry::Notification(_)) => continue,
                    Err(malformed) => service.refuse(
                        malformed.into_parts().1,
                        &Reason::InvalidMessage.because("a call needs jsonrpc, id and method"),
                    ),
                };
                room = room.saturating_sub(response.as_json().get().len());
                if let Err(too_large) = responses.append(response) {
                    return too_large;
                }
            }
            if responses.is_empty() && !is_empty {
                MethodResponse::notification()
            } else {
                MethodResponse::from_batch(responses.finish())
            }
        }
    }

    /// A call with no id is not made: nobody would learn its outcome.
    fn notification<'a>(&self, _: Notification<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        std::future::ready(MethodResponse::notification())
    }
}
