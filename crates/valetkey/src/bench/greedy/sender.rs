//! A socket to `/rpc` that sends any method, and waits when the rates say so.

use std::{
    net::Ipv4Addr,
    sync::atomic::{AtomicU32, Ordering},
    time::{Duration, Instant},
};

use anyhow::Result;
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};
use valetkey_protocol::{
    Address, Clock, ProofMessage, Reason, Refusal, Sign, SystemClock, methods::Ping, wire::Dialect,
};

use crate::bench::{socket::Socket, target::Target};

const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// From the block that is set aside for benchmarks. Nothing is ever sent there: it is only named in a header.
pub(in crate::bench) fn new_address() -> Ipv4Addr {
    static COUNT: AtomicU32 = AtomicU32::new(1);
    Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 0).to_bits() + COUNT.fetch_add(1, Ordering::Relaxed))
}

pub(super) struct Sender<'a> {
    pub(super) target: &'a Target,
    pub(super) address: Ipv4Addr,
    socket: Socket,
    /// A request that is refused for its rate is sent again until then.
    pub(super) patient_until: Instant,
    /// Sockets that it has subscribed on, and reads no more.
    pub(super) deaf: Vec<Self>,
}

#[derive(Deserialize)]
struct Response<'a> {
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    error: Option<Failure>,
}

#[derive(Deserialize)]
struct Failure {
    message: String,
    data: Refusal,
}

/// A call that is ready to be sent.
pub(super) fn request(method: &str, params: &Value) -> String {
    format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{method}","params":{params}}}"#)
}

/// `params` with a proof. JSON with sorted names and plain text is its own RFC 8785 form.
pub(super) fn proved(
    method: &str,
    mut params: Value,
    wallet: Address,
    broker: Address,
    signers: &[&dyn Sign],
) -> Result<Value> {
    params.sort_all_objects();
    let message = ProofMessage::new(&Ping {}, wallet, SystemClock.now())?;
    let message = ProofMessage { method: method.to_owned(), params: params.to_string(), ..message };
    params["proof"] = json!(message.sign(broker, signers));
    Ok(params)
}

impl<'a> Sender<'a> {
    pub(super) async fn open(target: &'a Target, address: Ipv4Addr) -> Result<Self> {
        let socket = Socket::open_from(&target.url, Dialect::JsonRpc, Some(address)).await?;
        Ok(Self { target, address, socket, patient_until: Instant::now() + Duration::from_hours(1), deaf: Vec::new() })
    }

    /// Gives the result as text, since reading a large one would take the time that sending should.
    pub(super) async fn send(&mut self, request: &str) -> Result<String> {
        loop {
            let answer = self.socket.exchange(vec![request.to_owned()], 1).await?.remove(0);
            let Response { result, error } = serde_json::from_str(answer.text())?;
            let Some(Failure { message, data: mut refusal }) = error else {
                return Ok(result.map_or("null", RawValue::get).to_owned());
            };
            let pause = refusal.details.retry_after_ms.map_or(LONGEST_PAUSE, Duration::from_millis).min(LONGEST_PAUSE);
            if refusal.reason != Reason::RateLimited || Instant::now() > self.patient_until {
                refusal.message = message;
                return Err(refusal.into());
            }
            tokio::time::sleep(pause).await;
        }
    }

    pub(super) async fn call(&mut self, method: &str, params: &Value) -> Result<Value> {
        Ok(self.send(&request(method, params)).await?.parse()?)
    }
}
