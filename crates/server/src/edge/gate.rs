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
    match check(&broker, &peer, request).await {
        Ok(request) => next.run(request).await,
        Err((status, refusal)) => refuse(&broker, status, &refusal),
    }
}

async fn check(broker: &Broker, peer: &Peer, request: Request) -> Result<Request, (Option<StatusCode>, Refusal)> {
    let (limits, (mut head, mut body)) = (&broker.config.limits, request.into_parts());
    let caller = Caller::new(source_of(client_address(limits, peer.address, &head.headers)));
    let is_upgrade = head.headers.contains_key(UPGRADE);
    // A JSON-RPC body is counted call by call.
    if is_upgrade || head.uri.path().starts_with("/auth/") {
        broker.throttle.request(&caller).map_err(|refusal| (None, refusal))?;
    }
    if is_upgrade && is_trusted_proxy(limits, peer.address) {
        let seat = broker.throttle.seat(caller.source).map_err(|refusal| (None, refusal))?;
        caller.seat.get_or_init(|| seat);
    }
    if !body.is_end_stream() {
        let (most, patience) = (limits.message_bytes, limits.silence_secs);
        let fail = |status, hint: String| (Some(status), Reason::InvalidMessage.because(hint));
        let whole =
            tokio::time::timeout(Duration::from_secs(patience), axum::body::to_bytes(body, most as usize)).await;
        let whole =
            whole.map_err(|_| fail(StatusCode::REQUEST_TIMEOUT, format!("the body took more than {patience} s")))?;
        let too_large = |_| fail(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is too large: at most {most} bytes"));
        body = Body::from(whole.map_err(too_large)?);
    }
    head.extensions.insert(Arc::new(caller));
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
