//! Refusals on their way out.

use jsonrpsee::types::ErrorObjectOwned;
use valetkey_protocol::{Reason, Refusal, excerpt};

use crate::broker::Broker;

/// A refusal as NitroRPC and plain HTTP carry it.
#[derive(serde::Serialize)]
pub(super) struct RefusalBody<'a> {
    pub(super) error: &'a str,
    #[serde(flatten)]
    pub(super) refusal: &'a Refusal,
}

/// A refusal as JSON-RPC carries it. The middleware counts it, by its code.
pub(super) fn error_object(refusal: &Refusal) -> ErrorObjectOwned {
    log(refusal);
    ErrorObjectOwned::owned(refusal.reason.code(), refusal.message.clone(), Some(refusal))
}

/// Counts and logs a refusal that does not pass that middleware.
pub(super) fn note_refusal(broker: &Broker, refusal: &Refusal) {
    broker.metrics.count_refusal(refusal.reason);
    log(refusal);
}

pub(super) fn unknown_method(name: &str) -> Refusal {
    Reason::UnknownMethod.because(excerpt(name))
}

/// Its message may quote a client, so only our own faults are logged whole.
fn log(refusal: &Refusal) {
    if refusal.reason == Reason::Internal {
        tracing::error!(refusal = ?refusal.message, "request failed");
    } else {
        tracing::debug!(reason = %refusal.reason, "request refused");
    }
}
