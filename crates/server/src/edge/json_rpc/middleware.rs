//! What jsonrpsee runs around every call, ours and an embedder's alike.

use std::{panic::AssertUnwindSafe, sync::Arc, time::Instant};

use futures_util::FutureExt;
use jsonrpsee::{
    BatchResponseBuilder, MethodResponse, Methods,
    server::middleware::rpc::{Batch, BatchEntry, Notification, Request, RpcServiceT},
    types::Id,
};
use valetkey_protocol::{Reason, Refusal};

use crate::{
    broker::{Broker, Caller},
    edge::refusals::{error_object, unknown_method},
    metrics::Metrics,
};

/// The rest of the chain.
pub(super) trait Next:
    RpcServiceT<MethodResponse = MethodResponse, BatchResponse = MethodResponse, NotificationResponse = MethodResponse>
    + Clone
    + Send
    + Sync
    + 'static
{
}

impl<S> Next for S where
    S: RpcServiceT<
            MethodResponse = MethodResponse,
            BatchResponse = MethodResponse,
            NotificationResponse = MethodResponse,
        > + Clone
        + Send
        + Sync
        + 'static
{
}

/// The parts of [`RpcServiceT`] that a layer leaves to the next.
macro_rules! pass_on {
    ($($method:ident($kind:ident)),*) => {
        type MethodResponse = MethodResponse;
        type BatchResponse = MethodResponse;
        type NotificationResponse = MethodResponse;

        $(fn $method<'a>(&self, received: $kind<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
            self.next.$method(received)
        })*
    };
}

/// Makes a batch's calls one by one, each through the layers below. jsonrpsee's own way skips those, and drops every
/// answer if they are too large together, even those of payments.
#[derive(Clone)]
pub(super) struct Batches<S> {
    pub(super) next: S,
    pub(super) broker: Arc<Broker>,
}

impl<S: Next> RpcServiceT for Batches<S> {
    pass_on!(call(Request), notification(Notification));

    fn batch<'a>(&self, batch: Batch<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let Self { next, broker } = self.clone();
        // Boxed, so that a single call does not carry room for this.
        Box::pin(async move {
            let invalid = |id, hint| {
                broker.metrics.count_refusal(Reason::InvalidMessage);
                refuse(id, &Reason::InvalidMessage.because(hint))
            };
            let has_entries = !batch.is_empty();
            let mut responses = BatchResponseBuilder::new_with_limit(usize::MAX);
            let mut room = broker.config.limits.answer_bytes as usize;
            for entry in batch {
                let response = match entry {
                    Ok(BatchEntry::Notification(_)) => continue,
                    Ok(BatchEntry::Call(call)) if room == 0 => {
                        invalid(call.id, "the batch's answers are too large, so this call was not made")
                    }
                    Ok(BatchEntry::Call(call)) => next.call(call).await,
                    Err(malformed) => invalid(malformed.into_parts().1, "a call needs jsonrpc, id and method"),
                };
                room = room.saturating_sub(response.as_json().get().len());
                responses.append(response).expect("the builder has no limit");
            }
            if has_entries && responses.is_empty() {
                return MethodResponse::notification();
            }
            MethodResponse::from_batch(responses.finish())
        })
    }
}

/// Counts refusals by reason, and times the calls that get past the rates.
#[derive(Clone)]
pub(super) struct Metering<S> {
    pub(super) next: S,
    pub(super) metrics: Arc<Metrics>,
    pub(super) methods: Methods,
}

impl<S: Next> RpcServiceT for Metering<S> {
    pass_on!(batch(Batch), notification(Notification));

    fn call<'a>(&self, request: Request<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        // The module's own name, since a client's would make the labels unbounded.
        let name = self.methods.method_with_name(&request.method).map(|(name, _)| name);
        let metrics = self.metrics.clone();
        let began = Instant::now();
        self.next.call(request).inspect(move |response| {
            let reason = response.as_error_code().and_then(|code| Reason::ALL.iter().find(|it| it.code() == code));
            if let Some(&reason) = reason {
                metrics.count_refusal(reason);
            }
            if let Some(name) = name.filter(|_| reason != Some(&Reason::RateLimited)) {
                metrics.time_request(name, began.elapsed());
            }
        })
    }
}

/// Counts each call, with its size and its signatures, against its socket's rate and its address's.
#[derive(Clone)]
pub(super) struct Rates<S> {
    pub(super) next: S,
    pub(super) caller: Arc<Caller>,
}

impl<S: Next> RpcServiceT for Rates<S> {
    pass_on!(batch(Batch), notification(Notification));

    fn call<'a>(&self, request: Request<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let Self { next, caller } = self.clone();
        async move {
            let method = request.method.clone();
            match caller.tab.admit(&method, request.params.as_ref().map_or(0, |params| params.get().len())) {
                Ok(()) => caller.tab.counting_checks(&method, next.call(request)).await,
                Err(refusal) => refuse(request.id, &refusal),
            }
        }
    }
}

/// Gives a refusal with a reason where jsonrpsee would give none: for an unknown method, and for one that panics.
#[derive(Clone)]
pub(super) struct Reasons<S> {
    pub(super) next: S,
    pub(super) methods: Methods,
}

impl<S: Next> RpcServiceT for Reasons<S> {
    pass_on!(batch(Batch), notification(Notification));

    fn call<'a>(&self, request: Request<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let is_known = self.methods.method(&request.method).is_some();
        let next = self.next.clone();
        async move {
            if !is_known {
                return refuse(request.id, &unknown_method(&request.method));
            }
            let id = request.id.clone();
            // Within the block, since a method that is not async runs as soon as it is called.
            let outcome = AssertUnwindSafe(async { next.call(request).await }).catch_unwind().await;
            outcome.unwrap_or_else(|_| refuse(id, &Reason::OutcomeUnknown.because("the method failed midway")))
        }
    }
}

fn refuse(id: Id<'_>, refusal: &Refusal) -> MethodResponse {
    MethodResponse::error(id, error_object(refusal))
}
