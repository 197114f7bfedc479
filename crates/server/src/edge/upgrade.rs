//! The handshake that turns an HTTP connection into a WebSocket.
//!
//! axum has one, but its socket cannot send a message in fragments. The write buffer would then stay as large as the
//! largest answer ever sent on it.

use axum::{
    body::Body,
    extract::Request,
    http::{
        HeaderMap, HeaderName, Method, StatusCode,
        header::{CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE},
    },
    response::{IntoResponse, Response},
};
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        handshake::derive_accept_key,
        protocol::{Role, WebSocketConfig},
    },
};

pub(super) type WebSocket = WebSocketStream<TokioIo<Upgraded>>;

pub(super) struct Upgrade {
    accept_key: String,
    connection: OnUpgrade,
}

impl Upgrade {
    /// `None` unless `request` asks for a WebSocket.
    pub(super) fn of(request: &mut Request) -> Option<Self> {
        let headers = request.headers();
        let is_handshake = request.method() == Method::GET
            && has(headers, CONNECTION, "upgrade")
            && has(headers, UPGRADE, "websocket")
            && has(headers, SEC_WEBSOCKET_VERSION, "13");
        let accept_key = derive_accept_key(headers.get(SEC_WEBSOCKET_KEY).filter(|_| is_handshake)?.as_bytes());
        Some(Self { accept_key, connection: request.extensions_mut().remove()? })
    }

    /// Runs `serve` once the response has been sent.
    pub(super) fn accept<F: Future<Output = ()> + Send>(
        self,
        config: WebSocketConfig,
        serve: impl FnOnce(WebSocket) -> F + Send + 'static,
    ) -> Response {
        let Self { accept_key, connection } = self;
        tokio::spawn(async move {
            // It fails only if the client has left.
            let Ok(connection) = connection.await else { return };
            let socket =
                Box::pin(WebSocketStream::from_raw_socket(TokioIo::new(connection), Role::Server, Some(config)));
            let served = serve(socket.await);
            served.await;
        });
        let headers = [(CONNECTION, "upgrade"), (UPGRADE, "websocket"), (SEC_WEBSOCKET_ACCEPT, &accept_key)];
        (StatusCode::SWITCHING_PROTOCOLS, headers, Body::empty()).into_response()
    }
}

fn has(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    let lines = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    lines.flat_map(|line| line.split(',')).any(|it| it.trim().eq_ignore_ascii_case(token))
}
