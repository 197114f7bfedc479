//! NitroRPC over WebSocket.
//!
//! Requests on one connection take effect in the order sent. Changes keep their order in the writer's line, so they
//! are started without waiting and can share a commit. Any other call first waits for the answers before it.

use std::{sync::Arc, time::Duration};

use axum::{
    Error,
    body::Bytes,
    extract::{
        WebSocketUpgrade,
        ws::{CloseFrame, Message, Utf8Bytes, WebSocket, close_code},
    },
    response::Response,
};
use futures_util::{FutureExt, SinkExt, StreamExt, future::BoxFuture, stream::FuturesOrdered};
use tokio::time::{Instant, Interval, MissedTickBehavior};
use valetkey_protocol::{
    Reason,
    wire::{Dialect, NitroRequest, nitro_frame},
};

use super::{RefusalBody, clearnode_wording, note_refusal, socket::Peer};
use crate::broker::{Answer, Broker, Caller, Inbox, Push, Route};

/// Shorter than the idle limit of common proxies.
pub(super) const PING_INTERVAL: Duration = Duration::from_secs(20);
/// Every idle socket holds one. The library's default is 128 KiB.
const READ_BUFFER_BYTES: usize = 2048;
const WRITE_BUFFER_BYTES: usize = 16 * 1024;
/// A frame up to this many times the limit is read and refused. A larger one ends the connection.
const OVERSIZE_FACTOR: usize = 4;
const CLOSING_TIME: Duration = Duration::from_secs(1);

pub(super) fn serve(upgrade: WebSocketUpgrade, broker: Arc<Broker>, caller: Arc<Caller>, peer: Arc<Peer>) -> Response {
    let largest = broker.config.limits.message_bytes as usize * OVERSIZE_FACTOR;
    upgrade
        .read_buffer_size(READ_BUFFER_BYTES)
        .write_buffer_size(WRITE_BUFFER_BYTES)
        .max_message_size(largest)
        .max_frame_size(largest)
        .on_upgrade(async move |socket| {
            let mut pings = tokio::time::interval_at(Instant::now() + PING_INTERVAL, PING_INTERVAL);
            pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
            let inbox = Box::pin(broker.listen(&caller, move || peer.cut_off())).await;
            let mut connection = Connection { broker, caller, socket, inbox, replies: FuturesOrdered::new(), pings };
            if let Err(error) = connection.run().await {
                tracing::debug!(%error, "NitroRPC connection lost");
            }
        })
}

struct Connection {
    broker: Arc<Broker>,
    caller: Arc<Caller>,
    socket: WebSocket,
    replies: FuturesOrdered<BoxFuture<'static, Reply>>,
    inbox: Inbox,
    pings: Interval,
}

struct Reply {
    id: u64,
    /// Empty if the request named no known method.
    method: &'static str,
    answer: Answer,
}

enum Event {
    Reply(Reply),
    Push(Arc<Push>),
    Received(Option<Result<Message, Error>>),
    PingDue,
    Stopping,
}

impl Connection {
    async fn run(&mut self) -> Result<(), Error> {
        let assets = serde_json::to_string(&self.broker.assets(None)).map_err(Error::new)?;
        self.send(0, "assets", &assets).await?;
        drop(assets);
        loop {
            // Output is flushed only when there is nothing else to do, so that frames share a write.
            let event = match self.next_event().now_or_never() {
                Some(event) => event,
                None => {
                    self.socket.flush().await?;
                    self.next_event().await
                }
            };
            match event {
                Event::Reply(reply) => self.send_reply(reply).await?,
                Event::Push(push) => self.send_push(&push).await?,
                Event::Received(Some(Ok(Message::Text(text)))) => Box::pin(self.receive(text.as_bytes())).await?,
                Event::Received(Some(Ok(Message::Binary(bytes)))) => Box::pin(self.receive(&bytes)).await?,
                Event::Received(Some(Ok(_))) => {}
                Event::Received(Some(Err(error))) => return Box::pin(self.close_after(error)).await,
                Event::Received(None) => return Ok(()),
                Event::PingDue => self.socket.feed(Message::Ping(Bytes::new())).await?,
                Event::Stopping => return Box::pin(self.close(close_code::AWAY, "the broker is stopping")).await,
            }
        }
    }

    async fn next_event(&mut self) -> Event {
        let has_room = self.replies.len() < self.broker.config.limits.calls_in_flight;
        // Output comes before input, or a client that pipelines would outrun its own pushes.
        tokio::select! {
            biased;
            Some(reply) = self.replies.next() => Event::Reply(reply),
            Some(push) = self.inbox.next() => Event::Push(push),
            () = self.broker.stopping.cancelled() => Event::Stopping,
            _ = self.pings.tick() => Event::PingDue,
            message = self.socket.next(), if has_room => Event::Received(message),
        }
    }

    async fn receive(&mut self, frame: &[u8]) -> Result<(), Error> {
        let most = self.broker.config.limits.message_bytes;
        let routed = NitroRequest::parse(frame).and_then(|request| {
            let route = if frame.len() > most as usize {
                Err(Reason::InvalidMessage
                    .because(format_args!("it is too large: {} bytes; at most {most}", frame.len())))
            } else {
                Route::find(&request.method)
            };
            route.map_err(|refusal| (request.id, refusal)).map(|route| (route, request))
        });
        let (route, NitroRequest { id, call, .. }) = match routed {
            Ok(routed) => routed,
            Err((id, refusal)) => {
                self.replies.push_back(std::future::ready(Reply { id, method: "", answer: Err(refusal) }).boxed());
                return Ok(());
            }
        };
        if !route.is_queued {
            self.catch_up().await?;
        }
        let reply = route.start(&self.broker, &self.caller, &call).await.map(move |answer| Reply {
            id,
            method: route.name,
            answer,
        });
        if route.is_queued {
            self.replies.push_back(reply.boxed());
            return Ok(());
        }
        self.send_reply(reply.await).await
    }

    /// Sends what earlier requests led to, so that none of it trails a later login as another wallet.
    async fn catch_up(&mut self) -> Result<(), Error> {
        while let Some(reply) = self.replies.next().await {
            self.send_reply(reply).await?;
        }
        for _ in 0..self.inbox.waiting() {
            if let Some(push) = self.inbox.next().await {
                self.send_push(&push).await?;
            }
        }
        Ok(())
    }

    async fn send_reply(&mut self, Reply { id, method, answer }: Reply) -> Result<(), Error> {
        match answer {
            Ok(result) => self.send(id, answer_name(method), result.get()).await,
            Err(refusal) => {
                note_refusal(&self.broker, &refusal);
                let body = RefusalBody { error: &clearnode_wording::text(method, &refusal), refusal: &refusal };
                self.send(id, "error", &serde_json::to_string(&body).map_err(Error::new)?).await
            }
        }
    }

    async fn send_push(&mut self, push: &Push) -> Result<(), Error> {
        let name = push.topic.name(Dialect::Nitro).unwrap_or_default();
        let frame = push.frame.get_or_init(|| self.sign(0, name, &push.params)).clone();
        self.socket.feed(Message::Text(frame)).await
    }

    async fn send(&mut self, id: u64, name: &str, body: &str) -> Result<(), Error> {
        let frame = self.sign(id, name, body);
        self.socket.feed(Message::Text(frame)).await
    }

    fn sign(&self, id: u64, name: &str, body: &str) -> Utf8Bytes {
        nitro_frame("res", id, name, body, self.broker.store.now(), &self.broker.key).into()
    }

    async fn close_after(&mut self, error: Error) -> Result<(), Error> {
        if error.to_string().contains("Message too long") {
            let reason = format!("message too large: at most {} bytes", self.broker.config.limits.message_bytes);
            self.close(close_code::SIZE, &reason).await?;
        }
        Err(error)
    }

    async fn close(&mut self, code: u16, reason: &str) -> Result<(), Error> {
        self.catch_up().await?;
        self.socket.send(Message::Close(Some(CloseFrame { code, reason: reason.into() }))).await?;
        // Closing with input unread would reset the connection, and could take the last answers with it.
        let _ = tokio::time::timeout(CLOSING_TIME, async { while let Some(Ok(_)) = self.socket.next().await {} }).await;
        Ok(())
    }
}

fn answer_name(method: &str) -> &str {
    match method {
        "auth_request" => "auth_challenge",
        "ping" => "pong",
        same => same,
    }
}
