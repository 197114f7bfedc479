//! The paths of the admin listener.

use std::{
    io,
    io::{BufWriter, Write},
    sync::Arc,
    time::Duration,
};

use axum::{
    Extension, Router,
    body::Body,
    extract::{Request, State},
    http::{
        StatusCode,
        header::{CONTENT_TYPE, WWW_AUTHENTICATE},
    },
    middleware,
    middleware::Next,
    response::{IntoResponse, Response},
    routing::{any, get},
};
use jsonrpsee::Methods;
use tokio::sync::mpsc;
use valetkey_ledger::records::AssetTerms;
use valetkey_protocol::{AdminToken, Amount, Asset, Bookkeeper};
use valetkey_store::tools;

use super::{
    bearer::bearer_token,
    json_rpc::{Dispatcher, serve_http},
    peer::Peer,
};
use crate::{
    broker::{Broker, Caller, ChainAccess},
    metrics::LedgerGauges,
};

const BACKUP_CHUNK_BYTES: usize = 256 * 1024;
const LONGEST_SCRAPE: Duration = Duration::from_secs(2);

pub(super) fn router(broker: &Arc<Broker>, methods: Methods, token: AdminToken) -> Router {
    let dispatcher = Arc::new(Dispatcher::new(broker.clone(), methods));
    let rpc = any(async move |Extension(caller), request| serve_http(&dispatcher, caller, request).await);
    Router::new()
        .route("/", rpc)
        .route("/backup", get(backup))
        .route_layer(middleware::from_fn_with_state((broker.clone(), token), require_token))
        .route("/metrics", get(metrics))
        .with_state(broker.clone())
}

async fn require_token(
    State((broker, token)): State<(Arc<Broker>, AdminToken)>,
    Extension(peer): Extension<Arc<Peer>>,
    mut request: Request,
    next: Next,
) -> Response {
    let Some(operator) = bearer_token(request.headers()).and_then(|presented| token.admit(presented)) else {
        let hint = "send the admin token as \"Authorization: Bearer TOKEN\"\n";
        return (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")], hint).into_response();
    };
    request
        .extensions_mut()
        .insert(Arc::new(Caller::new(&broker, peer.address, Some(operator), move || peer.cut_off())));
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

/// What the store cannot say in time is left out, since the rest matters most then.
async fn metrics(State(broker): State<Arc<Broker>>) -> Response {
    let store = &broker.store;
    let assets = broker.context().assets.clone();
    let issued = broker.upkeep.read(move |archive, _| {
        let issued = |asset: &Asset| {
            let terms = (archive as &dyn valetkey_ledger::State).view::<AssetTerms>(asset.symbol.clone())?;
            Ok((asset.symbol.clone(), terms.map_or(Amount::ZERO, |terms| terms.issued)))
        };
        assets.iter().filter(|asset| asset.ledger == Bookkeeper::Broker).map(issued).collect()
    });
    let (pending, figures, issued, chain) = tokio::join!(
        soon(store.challenges().pending(store.now())),
        soon(store.figures()),
        soon(issued),
        soon(broker.chain_info(&broker.upkeep))
    );
    pending.inspect(|pending| _ = broker.metrics.pending_challenges.set(pending.cast_signed()));
    broker.metrics.waiting_output_bytes.set(broker.outputs.waiting_bytes().try_into().unwrap_or(i64::MAX));
    let caps = broker.chain.as_ref().map(ChainAccess::caps).unwrap_or_default();
    let final_age = broker.chain.as_ref().and_then(|chain| chain.final_age(store.now()));
    let ledger = LedgerGauges {
        chain,
        caps,
        final_age,
        figures,
        issued: issued.unwrap_or_default(),
        now: store.now(),
        lead: store.lead(),
    };
    match broker.metrics.render(&ledger) {
        Ok(text) => ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

async fn soon<T>(reading: impl Future<Output = valetkey_protocol::Result<T>>) -> Option<T> {
    tokio::time::timeout(LONGEST_SCRAPE, reading).await.ok()?.ok()
}
