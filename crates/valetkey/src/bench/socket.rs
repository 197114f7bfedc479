//! A bare socket in either dialect, which does as little as it can while the clock runs.

use std::{
    collections::VecDeque,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream,
    tungstenite::{Message, Utf8Bytes, client::IntoClientRequest, protocol::WebSocketConfig},
};
use valetkey_protocol::{
    Address, Clock, ProofMessage, Sign, SystemClock,
    methods::Method,
    wire::{Dialect, nitro_frame},
};

/// How a push begins, in each dialect.
const PUSHES: [&str; 2] = [r#"{"res":[0,"#, r#"{"jsonrpc":"2.0","method":"#];

pub(super) struct Socket {
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    dialect: Dialect,
    last_id: u64,
}

/// Who signs a request, and for which wallet at which broker.
pub(super) struct Signing<'a> {
    pub(super) key: &'a dyn Sign,
    pub(super) wallet: Address,
    pub(super) broker: Address,
}

/// An answer, not yet read, and how long it took.
pub(super) struct Answered {
    text: Utf8Bytes,
    pub(super) latency: Duration,
}

impl Socket {
    pub(super) async fn open(url: &str, dialect: Dialect) -> Result<Self> {
        Self::open_from(url, dialect, None).await
    }

    /// It says that it comes through a proxy from `address`.
    pub(super) async fn open_from(url: &str, dialect: Dialect, address: Option<Ipv4Addr>) -> Result<Self> {
        let url = format!("{url}/{}", if dialect == Dialect::Nitro { "ws" } else { "rpc" });
        let config = WebSocketConfig::default().read_buffer_size(4096);
        let mut request = url.as_str().into_client_request()?;
        if let Some(address) = address {
            request.headers_mut().insert("x-forwarded-for", address.to_string().parse()?);
        }
        let (socket, _) =
            tokio_tungstenite::connect_async_with_config(request, Some(config), true).await.context(url)?;
        Ok(Self { socket, dialect, last_id: 0 })
    }

    pub(super) fn frame<M: Method>(&mut self, params: &M, signing: Option<&Signing<'_>>) -> Result<String> {
        self.last_id += 1;
        let id = self.last_id;
        let now = SystemClock.now();
        let mut json = serde_json::to_value(params)?;
        Ok(match (self.dialect, signing) {
            (Dialect::Nitro, Some(signing)) => nitro_frame("req", id, M::NAME, &json.to_string(), now, signing.key),
            (Dialect::Nitro, None) => json!({ "req": [id, M::NAME, json, now.as_millis()] }).to_string(),
            (Dialect::JsonRpc, _) => {
                if let Some(&Signing { key, wallet, broker }) = signing {
                    json["proof"] = json!(ProofMessage::new(params, wallet, now)?.sign(broker, &[key]));
                }
                json!({ "jsonrpc": "2.0", "id": id, "method": M::NAME, "params": json }).to_string()
            }
        })
    }

    /// Sends `frames`, with up to `depth` of them unanswered at a time.
    pub(super) async fn exchange(&mut self, frames: Vec<String>, depth: usize) -> Result<Vec<Answered>> {
        let mut answers = Vec::with_capacity(frames.len());
        let mut sent_at = VecDeque::new();
        let mut frames = frames.into_iter();
        loop {
            if sent_at.len() <= depth / 2 {
                for frame in frames.by_ref().take(depth - sent_at.len()) {
                    sent_at.push_back(Instant::now());
                    self.socket.feed(Message::text(frame)).await?;
                }
                self.socket.flush().await?;
            }
            let Some(sent) = sent_at.pop_front() else { return Ok(answers) };
            answers.push(Answered { text: self.next_answer().await?, latency: sent.elapsed() });
        }
    }

    async fn next_answer(&mut self) -> Result<Utf8Bytes> {
        while let Some(message) = self.socket.next().await {
            match message? {
                Message::Text(text) if !PUSHES.iter().any(|start| text.starts_with(start)) => return Ok(text),
                _push_or_ping => {}
            }
        }
        bail!("the broker closed the socket")
    }
}

impl Answered {
    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn result<M: Method>(&self) -> Result<M::Result> {
        let mut frame: Value = self.text.parse()?;
        ensure!(frame["error"].is_null() && frame["res"][1] != "error", "{} was refused: {}", M::NAME, self.text);
        let result = if frame["res"].is_array() { frame["res"][2].take() } else { frame["result"].take() };
        Ok(serde_json::from_value(result)?)
    }
}
