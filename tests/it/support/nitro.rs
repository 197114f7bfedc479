use std::{
    collections::VecDeque,
    sync::atomic::{AtomicU64, Ordering},
};

use alloy_primitives::keccak256;
use futures_util::{SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, tungstenite::Message};

use super::*;

/// A NitroRPC connection that sends text exactly as given.
pub struct Nitro {
    pub socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    /// Pushes that came while an answer was awaited, as name and params.
    pub pushes: VecDeque<(String, Value)>,
    broker: Broker,
}

impl Broker {
    pub async fn nitro(&self) -> Nitro {
        let (socket, _) = tokio_tungstenite::connect_async(format!("ws://{}/ws", self.address)).await.unwrap();
        Nitro { socket, pushes: VecDeque::new(), broker: self.clone() }
    }

    pub async fn nitro_as(&self, user: &User) -> Nitro {
        let mut nitro = self.nitro().await;
        assert_eq!(nitro.call("auth_verify", json!({ "jwt": user.token }), &[]).await["success"], true);
        nitro
    }

    /// A `req` array with a fresh id and timestamp.
    pub fn request(&self, method: &str, params: impl std::fmt::Display) -> String {
        static LAST_ID: AtomicU64 = AtomicU64::new(1);
        format!(r#"[{},"{method}",{params},{}]"#, LAST_ID.fetch_add(1, Ordering::Relaxed), self.clock.now().as_millis())
    }
}

pub fn frame_with(request: &str, signatures: impl IntoIterator<Item = impl ToString>) -> String {
    let signatures: Vec<String> = signatures.into_iter().map(|signature| signature.to_string()).collect();
    format!(r#"{{"req": {request}, "sig": {}}}"#, json!(signatures))
}

pub fn frame(request: &str, signers: &[&dyn Sign]) -> String {
    frame_with(request, signers.iter().map(|signer| signer.sign(&keccak256(request))))
}

pub fn payment(usdc: impl Into<Value>) -> Value {
    json!({ "destination": anyone(), "allocations": [{ "asset": "usdc", "amount": usdc.into() }] })
}

impl Nitro {
    pub async fn send(&mut self, frame: &str) {
        self.socket.send(Message::text(frame)).await.unwrap();
    }

    /// The next `res` array, or `None` once the connection has closed.
    pub async fn receive(&mut self) -> Option<Value> {
        loop {
            let message = tokio::time::timeout(Duration::from_secs(60), self.socket.next()).await.unwrap();
            if let Message::Text(text) = message?.ok()? {
                return Some(serde_json::from_str::<Value>(&text).unwrap()["res"].take());
            }
        }
    }

    /// The next result or refusal, or `None` once the connection has closed.
    pub async fn try_answer(&mut self) -> Option<Value> {
        loop {
            let mut res = self.receive().await?;
            if res[0] != 0 || res[1] == "error" {
                return Some(res[2].take());
            }
            self.pushes.push_back((res[1].as_str().unwrap().to_owned(), res[2].take()));
        }
    }

    pub async fn answer(&mut self) -> Value {
        self.try_answer().await.unwrap()
    }

    pub async fn exchange(&mut self, frame: &str) -> Value {
        self.send(frame).await;
        self.answer().await
    }

    pub async fn call(&mut self, method: &str, params: impl std::fmt::Display, signers: &[&dyn Sign]) -> Value {
        self.exchange(&frame(&self.broker.request(method, params), signers)).await
    }
}

/// Checks a NitroRPC refusal's reason, and that its text has each of `phrases`.
#[track_caller]
pub fn assert_refused(answer: &Value, reason: &str, phrases: &[&str]) {
    assert_eq!(answer["reason"], reason, "{answer}");
    phrases.iter().for_each(|phrase| assert_says(answer["error"].as_str().unwrap(), phrase));
}
