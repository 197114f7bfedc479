//! The paths of the admin listener.

use std::{
    io::{self, BufWriter, Write},
    sync::Arc,
};

use axum::{
    Extension, Router,
    body::Body,
    extract::{Request, State},
    http::{
        StatusCode,
        header::{CONTENT_TYPE, WWW_AUTHENTICATE},
    },
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{any, get},
};
use tokio::sync::mpsc;
use valetkey_protocol::AdminToken;
use valetkey_store::tools;

use super::{bearer_token, json_rpc::serve_http, peer::Peer};
use crate::broker::{Broker, Caller};

const BACKUP_CHUNK_BYTES: usize = 256 * 1024;

pub(super) fn router(broker: &Arc<Broker>, token: AdminToken) -> Router {
    let rpc = any(async |State(broker), Extension(caller), request| serve_http(broker, caller, request).await);
    Router::new()
        .route("/", rpc)
        .route("/backup", get(backup))
        .route_layer(middleware::from_fn_with_state(token, require_token))
        .route("/metrics", get(metrics))
        .with_state(broker.clone())
}

async fn require_token(
    State(token): State<AdminToken>,
    Extension(peer): Extension<Arc<Peer>>,
    mut request: Request,
    next: Next,
) -> Response {
    let Some(operator) = bearer_token(request.headers()).and_then(|presented| token.admit(presented)) else {
        let hint = "send the admin token as \"Authorization: Bearer TOKEN\"\n";
        return (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")], hint).into_response();
    };
    request.extensions_mut().insert(Arc::new(Caller::admin(peer.address, operator)));
    next.run(request).await
}

/// A backup that fails midway lacks its checksum, so no reader takes it for a whole one.
async fn backup(State(broker): State<Arc<Broker>>) -> Response {
    let (sender, mut receiver) = mpsc::channel(4);
    let store = broker.store.clone();
    tokio::task::spawn_blocking(move || {
        if let Err(error) = tools::backup_live(&store, BufWriter::with_capacity(BACKUP_CHUNK_BYTES, Chunks(sender))) {
            tracing::error!(%error, "a backup failed");
        }
    });
    let chunks =
        futures_util::stream::poll_fn(move |context| receiver.poll_recv(context).map(|it| it.map(io::Result::Ok)));
    ([(CONTENT_TYPE, "application/octet-stream")], Body::from_stream(chunks)).into_response()
}

struct Chunks(mpsc::Sender<Vec<u8>>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(bytes.to_vec()).map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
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
