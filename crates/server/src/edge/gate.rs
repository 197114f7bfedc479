//! What every public HTTP request passes first: who it is from, and whether its body comes in time and in size.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::{
    Extension,
    body::{Body, HttpBody},
    extract::{Request, State},
    http::{HeaderMap, StatusCode, header::UPGRADE},
    middleware::Next,
    response::Response,
};
use valetkey_protocol::{Limits, Reason, Refusal};

use super::{http_auth::refuse, peer::Peer};
use crate::broker::{Broker, Caller, source_of};

pub(super) async fn pass(
    State(broker): State<Arc<Broker>>,
    Extension(peer): Extension<Arc<Peer>>,
    request: Request,
    next: Next,
) -> Response {
    let source = source_of(client_address(&broker.config.limits, peer.address, request.headers()));
    let connection = peer.clone();
    let caller = Arc::new(Caller::new(&broker, source, None, move || connection.cut_off()));
    // JSON-RPC is counted call by call.
    let is_counted = request.headers().contains_key(UPGRADE) || request.uri().path().starts_with("/auth/");
    let response = match check(&broker, &peer, &caller, request, is_counted).await {
        Ok(request) if is_counted => caller.tab.counting_checks("", next.run(request)).await,
        Ok(request) => next.run(request).await,
        Err((status, refusal)) => refuse(&broker, status, &refusal),
    };
    // The client sends no more on this connection until it has its answer.
    if let Some(until) = caller.tab.input_pause() {
        tokio::time::sleep_until(until.into()).await;
    }
    response
}

async fn check(
    broker: &Broker,
    peer: &Peer,
    caller: &Arc<Caller>,
    request: Request,
    is_counted: bool,
) -> Result<Request, (Option<StatusCode>, Refusal)> {
    let limits = &broker.config.limits;
    let (mut head, mut body) = request.into_parts();
    if is_counted {
        caller.tab.admit("", 0).map_err(|refusal| (None, refusal))?;
    }
    if head.headers.contains_key(UPGRADE) && is_trusted_proxy(limits, peer.address) {
        let seat = broker.throttle.seat(caller.source).map_err(|refusal| (None, refusal))?;
        caller.seat.get_or_init(|| seat);
    }
    if !body.is_end_stream() {
        let most = limits.message_bytes;
        let patience = limits.silence_secs;
        let fail = |status, hint: String| (Some(status), Reason::InvalidMessage.because(hint));
        let whole =
            tokio::time::timeout(Duration::from_secs(patience), axum::body::to_bytes(body, most as usize)).await;
        let whole =
            whole.map_err(|_| fail(StatusCode::REQUEST_TIMEOUT, format!("the body took more than {patience} s")))?;
        let too_large = |_| fail(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is too large: at most {most} bytes"));
        caller.tab.note_input(whole.as_ref().map_or(most as usize, |whole| whole.len()));
        let whole = whole.map_err(too_large)?;
        caller.tab.check_parsing(whole.len()).map_err(|refusal| (None, refusal))?;
        if let Some(turn) = caller.tab.book_parsing(whole.len()) {
            tokio::time::sleep_until(turn.into()).await;
        }
        body = Body::from(whole);
    }
    head.extensions.insert(caller.clone());
    Ok(Request::from_parts(head, body))
}

pub(super) fn is_trusted_proxy(limits: &Limits, address: IpAddr) -> bool {
    limits.trusted_proxies.iter().any(|range| range.contains(address))
}

/// Each trusted proxy vouches for the address that it appended. Whatever stands before that, the client wrote.
fn client_address(limits: &Limits, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
    let mut hops =
        headers.get_all("x-forwarded-for").iter().rev().flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
    let read = |hop: &[u8]| {
        let text = str::from_utf8(hop).ok()?.trim();
        text.parse().or_else(|_| text.parse().map(|with_port: std::net::SocketAddr| with_port.ip())).ok()
    };
    let mut address = peer;
    while is_trusted_proxy(limits, address) {
        let Some(earlier) = hops.next().and_then(read) else { break };
        address = earlier.to_canonical();
    }
    address
}
