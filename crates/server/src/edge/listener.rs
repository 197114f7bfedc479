//! Accepting connections.

use std::{io, net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use axum::{Router, extract::Request};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_util::task::task_tracker::TaskTrackerToken;
use tower::ServiceExt;

use super::socket::{Peer, Socket};
use crate::broker::Broker;

const BACKLOG: u32 = 4096;
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Audience {
    Public,
    /// Not counted, so that a flood on the public side cannot shut the operator out.
    Operator,
}

pub(crate) fn bind(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    let bound = socket.local_addr()?;
    Ok((socket.listen(BACKLOG)?, bound))
}

pub(super) async fn accept(broker: Arc<Broker>, listener: TcpListener, routes: Router, audience: Audience) {
    while let Some(accepted) = broker.stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, address)) => {
                tokio::spawn(serve(broker.clone(), stream, address, routes.clone(), audience, broker.tasks.token()));
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            }
        }
    }
}

/// One of the public listener's connections.
struct Seat(Arc<Broker>);

impl Seat {
    fn take(broker: &Arc<Broker>) -> Option<Self> {
        let (taken, seat) = (broker.metrics.connections.inc(), Self(broker.clone()));
        usize::try_from(taken).is_ok_and(|taken| taken < broker.config.limits.connections).then_some(seat)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.metrics.connections.dec();
    }
}

async fn serve(
    broker: Arc<Broker>,
    stream: TcpStream,
    address: SocketAddr,
    routes: Router,
    audience: Audience,
    running: TaskTrackerToken,
) {
    let seat = match (audience == Audience::Public).then(|| Seat::take(&broker)) {
        Some(None) => return,
        seat => seat.flatten(),
    };
    // Without it answers are merely slower.
    let _ = stream.set_nodelay(true);
    let patience = Duration::from_secs(broker.config.limits.silence_secs);
    let peer = Arc::new(Peer::new(address.ip().to_canonical()));
    let socket = Socket::new(stream, peer.clone(), patience, (seat, running));
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer.clone());
        routes.clone().oneshot(request)
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .serve_connection(TokioIo::new(socket), service)
        .with_upgrades();
    let mut connection = pin!(connection);
    if broker.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
