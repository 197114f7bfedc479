//! Accepting connections.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    pin::pin,
    sync::Arc,
    time::Duration,
};

use axum::{Router, extract::Request, http::StatusCode};
use futures_util::TryFutureExt;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpSocket, TcpStream},
    sync::Semaphore,
};
use tokio_util::task::task_tracker::TaskTrackerToken;
use tower::ServiceExt;
use valetkey_protocol::Refusal;

use super::{
    gate::is_trusted_proxy,
    peer::{GuardedStream, Peer, Phase},
    refusals::{RefusalBody, note_refusal},
};
use crate::broker::{AddressSeat, Broker, Listener, source_of, too_many};

/// Longer than load balancers keep an idle connection, commonly 60 s, or they would send requests into closed ones.
const KEEP_ALIVE: Duration = Duration::from_secs(90);
const BACKLOG: u32 = 4096;
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

pub(crate) fn bind(address: SocketAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    let bound = socket.local_addr()?;
    Ok((socket.listen(BACKLOG)?, bound))
}

pub(super) async fn accept(broker: Arc<Broker>, listener: TcpListener, routes: Router, side: Listener) {
    while let Some(accepted) = broker.stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, address)) => {
                tokio::spawn(serve(broker.clone(), stream, address, routes.clone(), side, broker.tasks.token()));
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            }
        }
    }
}

/// One of the public listener's connections.
struct Seat {
    broker: Arc<Broker>,
    of_address: Option<AddressSeat>,
}

impl Seat {
    fn take(broker: &Arc<Broker>, address: IpAddr) -> Result<Self, (StatusCode, Refusal)> {
        let taken = broker.metrics.connections.inc();
        let mut seat = Self { broker: broker.clone(), of_address: None };
        let limits = &broker.config.limits;
        if usize::try_from(taken).is_ok_and(|taken| taken >= limits.connections) {
            let refusal = too_many(&format!("sockets in all (at most {})", limits.connections), Duration::from_secs(1));
            return Err((StatusCode::SERVICE_UNAVAILABLE, refusal));
        }
        if !is_trusted_proxy(limits, address) {
            seat.of_address =
                Some(broker.throttle.seat(source_of(address)).map_err(|it| (StatusCode::TOO_MANY_REQUESTS, it))?);
        }
        Ok(seat)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.broker.metrics.connections.dec();
    }
}

async fn serve(
    broker: Arc<Broker>,
    stream: TcpStream,
    address: SocketAddr,
    routes: Router,
    side: Listener,
    running: TaskTrackerToken,
) {
    let address = address.ip().to_canonical();
    let seat = match (side == Listener::Public).then(|| Seat::take(&broker, address)).transpose() {
        Ok(seat) => seat,
        Err((status, refusal)) => return Box::pin(turn_away(&broker, stream, status, &refusal)).await,
    };
    // Without it answers are merely slower.
    let _ = stream.set_nodelay(true);
    let patience = Duration::from_secs(broker.config.limits.silence_secs);
    let peer = Arc::new(Peer::new(address));
    let socket = GuardedStream::new(stream, peer.clone(), patience, (seat, running));
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer.clone());
        peer.enter(Phase::Busy);
        let peer = peer.clone();
        routes.clone().oneshot(request).inspect_ok(move |response| {
            if response.status() != StatusCode::SWITCHING_PROTOCOLS {
                peer.enter(Phase::Idle);
            }
        })
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(KEEP_ALIVE.max(patience))
        .serve_connection(TokioIo::new(socket), service)
        .with_upgrades();
    let mut connection = pin!(connection);
    if broker.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

/// Says why, unless so many are being turned away that even that would use up the process's files.
async fn turn_away(broker: &Broker, mut stream: TcpStream, status: StatusCode, refusal: &Refusal) {
    static EXPLAINING: Semaphore = Semaphore::const_new(256);
    note_refusal(broker, refusal);
    let Ok(_explaining) = EXPLAINING.try_acquire() else { return };
    let body = serde_json::to_string(&RefusalBody { error: &refusal.message, refusal }).unwrap_or_default();
    let headers = format!(
        "content-type: application/json\r\ncontent-length: {}\r\nretry-after: 1\r\nconnection: close",
        body.len()
    );
    let explain = async {
        // Clients expect no answer before their request, and closing with input unread would reset the connection.
        stream.readable().await?;
        stream.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes()).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let _ = tokio::time::timeout(Duration::from_secs(1), explain).await;
}
