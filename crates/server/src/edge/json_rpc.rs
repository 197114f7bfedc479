//! JSON-RPC 2.0, over WebSocket and HTTP.

use std::{sync::Arc, time::Duration};

use axum::{
    extract::Request,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use jsonrpsee::{
    BatchResponseBuilder, Extensions, MethodResponse, Methods, PendingSubscriptionSink, RpcModule,
    core::middleware::{Batch, BatchEntry, Notification, RpcServiceBuilder, RpcServiceT},
    server::{BatchRequestConfig, PingConfig, Server, ServerConfig, StopHandle, TowerServiceBuilder, stop_channel},
    types::{ErrorObjectOwned, Params, error::METHOD_NOT_FOUND_CODE},
};
use serde_json::value::RawValue;
use tokio::sync::Semaphore;
use tower::{Service, layer::util::Identity};
use valetkey_protocol::{
    Reason, Refusal, excerpt,
    methods::{Method, Needs, SubscribeEvents},
    wire::{Call, Dialect},
};

use super::{listener::Audience, nitro::PING_INTERVAL, note_refusal, socket::Peer};
use crate::broker::{Answer, Broker, Caller, ROUTES, Route};

/// Room for a full page of the largest items.
const RESPONSE_BYTES: u32 = 64 << 20;
const QUEUED_RESPONSES: u32 = 16;

/// What each call on one connection shares.
struct Connection {
    caller: Arc<Caller>,
    /// jsonrpsee runs every call at once, and has no limit of its own.
    in_flight: Semaphore,
}

pub(super) struct JsonRpc {
    broker: Arc<Broker>,
    builder: TowerServiceBuilder<Identity, Identity>,
    methods: Methods,
    stop: StopHandle,
}

impl JsonRpc {
    pub(super) fn new(broker: &Arc<Broker>, audience: Audience) -> Self {
        let mut module = RpcModule::from_arc(broker.clone());
        for route in ROUTES.iter().filter(|route| (route.needs == Needs::Admin) == (audience == Audience::Operator)) {
            let handler = move |params, broker: Arc<Broker>, extensions| async move {
                answer(route, &broker, &params, &extensions).await.map_err(|refusal| error_object(&broker, &refusal))
            };
            module.register_async_method(route.name, handler).expect("each route has its own name");
        }

        if audience == Audience::Public {
            let (subscribe, unsubscribe) = (SubscribeEvents::NAME, SubscribeEvents::UNSUBSCRIBE);
            module
                .register_subscription(subscribe, SubscribeEvents::NOTIFICATION, unsubscribe, stream_events)
                .expect("no route has a subscription's name");
        }

        let limits = &broker.config.limits;
        let config = ServerConfig::builder()
            .max_request_body_size(limits.message_bytes)
            .max_response_body_size(RESPONSE_BYTES)
            .set_batch_request_config(BatchRequestConfig::Limit(limits.batch_calls))
            .set_message_buffer_capacity(QUEUED_RESPONSES)
            .max_subscriptions_per_connection(limits.subscriptions)
            // The listener counts connections, of every kind.
            .max_connections(u32::MAX)
            .enable_ws_ping(PingConfig::new().ping_interval(PING_INTERVAL).inactive_limit(Duration::MAX));
        let config = if audience == Audience::Operator { config.http_only() } else { config };

        let (stop, handle) = stop_channel();
        let stopping = broker.stopping.clone();
        tokio::spawn(async move {
            stopping.cancelled().await;
            // It fails only if nothing is left to stop.
            let _ = handle.stop();
        });
        let builder = Server::builder().set_config(config.build()).to_service_builder();
        Self { broker: broker.clone(), builder, methods: module.into(), stop }
    }

    pub(super) async fn serve(&self, caller: Arc<Caller>, mut request: Request) -> Response {
        let in_flight = Semaphore::new(self.broker.config.limits.calls_in_flight);
        request.extensions_mut().insert(Arc::new(Connection { caller, in_flight }));
        let broker = self.broker.clone();
        let middleware =
            RpcServiceBuilder::new().layer_fn(move |inner| NameUnknownMethods { inner, broker: broker.clone() });
        let mut service =
            self.builder.clone().set_rpc_middleware(middleware).build(self.methods.clone(), self.stop.clone());
        service
            .call(request)
            .await
            .map_or(StatusCode::INTERNAL_SERVER_ERROR.into_response(), IntoResponse::into_response)
    }
}

async fn answer(route: &'static Route, broker: &Broker, params: &Params<'_>, extensions: &Extensions) -> Answer {
    let connection = extensions.get::<Arc<Connection>>().ok_or(Reason::Internal)?;
    let _in_flight = connection.in_flight.try_acquire().map_err(|_| {
        let most = broker.config.limits.calls_in_flight;
        Reason::RateLimited
            .because(format_args!("at most {most} calls may await their answers"))
            .with(|it| it.retry_after_ms = Some(100))
    })?;
    route.start(broker, &connection.caller, &Call::json_rpc(params.as_str())).await.await
}

async fn stream_events(
    params: Params<'static>,
    pending: PendingSubscriptionSink,
    broker: Arc<Broker>,
    extensions: Extensions,
) {
    let subscribed = async {
        let connection = extensions.get::<Arc<Connection>>().ok_or(Reason::Internal)?;
        let peer = extensions.get::<Arc<Peer>>().ok_or(Reason::Internal)?.clone();
        broker.subscribe(&connection.caller, &Call::json_rpc(params.as_str()), move || peer.cut_off()).await
    };
    let mut inbox = match subscribed.await {
        Ok(inbox) => inbox,
        Err(refusal) => return pending.reject(error_object(&broker, &refusal)).await,
    };
    let Ok(sink) = pending.accept().await else { return };
    let forward = async {
        while let Some(push) = inbox.next().await {
            let (topic, members) = (push.topic.name(Dialect::JsonRpc)?, push.params.strip_prefix('{')?);
            sink.send(RawValue::from_string(format!(r#"{{"type":"{topic}",{members}"#)).ok()?).await.ok()?;
        }
        Some(())
    };
    tokio::select! {
        _ = forward => {}
        () = sink.closed() => {}
        () = broker.stopping.cancelled() => {}
    }
}

fn error_object(broker: &Broker, refusal: &Refusal) -> ErrorObjectOwned {
    note_refusal(broker, refusal);
    ErrorObjectOwned::owned(refusal.reason.code(), refusal.message.clone(), Some(refusal))
}

/// Puts a refusal of ours in place of jsonrpsee's bare "Method not found".
#[derive(Clone)]
struct NameUnknownMethods<S> {
    inner: S,
    broker: Arc<Broker>,
}

impl<S> RpcServiceT for NameUnknownMethods<S>
where
    S: RpcServiceT<MethodResponse = MethodResponse, NotificationResponse = MethodResponse>
        + Clone
        + Send
        + Sync
        + 'static,
{
    type BatchResponse = MethodResponse;
    type MethodResponse = MethodResponse;
    type NotificationResponse = MethodResponse;

    fn call<'a>(&self, request: jsonrpsee::types::Request<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let (id, method, broker) = (request.id(), request.method.clone(), self.broker.clone());
        let response = self.inner.call(request);
        async move {
            let response = response.await;
            if response.as_error_code() != Some(METHOD_NOT_FOUND_CODE) {
                return response;
            }
            MethodResponse::error(id, error_object(&broker, &Reason::UnknownMethod.because(excerpt(&method))))
        }
    }

    /// jsonrpsee's own would go around [`Self::call`].
    fn batch<'a>(&self, batch: Batch<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let service = self.clone();
        async move {
            let (mut responses, is_empty) =
                (BatchResponseBuilder::new_with_limit(RESPONSE_BYTES as usize), batch.is_empty());
            for entry in batch {
                let response = match entry {
                    Ok(BatchEntry::Call(request)) => service.call(request).await,
                    Ok(BatchEntry::Notification(_)) => continue,
                    Err(malformed) => {
                        let refusal = Reason::InvalidMessage.because("a call needs jsonrpc, id and method");
                        MethodResponse::error(malformed.into_parts().1, error_object(&service.broker, &refusal))
                    }
                };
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

    fn notification<'a>(&self, notification: Notification<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        self.inner.notification(notification)
    }
}
