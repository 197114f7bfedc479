//! NitroRPC over WebSocket.
//!
//! Requests on one connection take effect in the order sent. Changes keep their order in the writer's line, so they
//! are started without waiting and can share a commit. Any other call first waits for the answers before it.

use std::{
    collections::{BTreeMap, VecDeque},
    pin::pin,
    sync::Arc,
    time::Instant,
};

use axum::{Error, body::Bytes, response::Response};
use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesOrdered};
use serde_json::value::RawValue;
use tokio_tungstenite::tungstenite::Utf8Bytes;
use valetkey_protocol::{
    Reason, Refusal, wire,
    wire::{NitroRequest, nitro_frame},
};

use super::{
    clearnode_wording,
    peer::Peer,
    refusals::{RefusalBody, note_refusal, unknown_method},
    upgrade::Upgrade,
    websocket,
    websocket::{Dialect, Socket},
};
use crate::broker::{Answer, Broker, Caller, Flow, Held, Inbox, Listener, Queued, Route};

pub(super) fn serve(upgrade: Upgrade, broker: Arc<Broker>, caller: Arc<Caller>, peer: Arc<Peer>) -> Response {
    websocket::serve(upgrade, broker.clone(), caller.clone(), peer, move |socket| {
        Box::pin(async move {
            let inbox = broker.listen(&caller).await;
            let nitro = Nitro { broker, caller, inbox, replies: FuturesOrdered::new(), answered: VecDeque::new() };
            socket
                .feed(nitro.sign(0, "assets", &serde_json::to_string(&nitro.broker.assets(None)).map_err(Error::new)?))
                .await?;
            Ok(nitro)
        })
    })
}

type Replies = FuturesOrdered<BoxFuture<'static, Output>>;

struct Nitro {
    broker: Arc<Broker>,
    caller: Arc<Caller>,
    inbox: Inbox,
    replies: Replies,
    /// Replies that came while the client was taking none.
    answered: VecDeque<Output>,
}

enum Output {
    /// The method is empty if the request named no known one.
    Reply {
        id: u64,
        method: &'static str,
        answer: Answer,
        _held: Option<Held>,
    },
    Push(Queued),
}

impl Dialect for Nitro {
    type Output = Output;

    fn has_room(&self) -> bool {
        self.replies.len() + self.answered.len() < self.broker.config.limits.calls_in_flight
    }

    async fn receive(&mut self, frame: Bytes, socket: &mut Socket) -> Result<(), Error> {
        let (route, NitroRequest { id, call, .. }) = match self.route(&frame) {
            Ok(routed) => routed,
            Err((id, refusal)) => {
                self.replies.push_back(std::future::ready(reply(&self.caller, id, "", Err(refusal))).boxed());
                return Ok(());
            }
        };
        if route.flow != Flow::Queued {
            self.finish(socket).await?;
        }
        let began = Instant::now();
        let metrics = self.broker.metrics.clone();
        let caller = self.caller.clone();
        let started = self.caller.tab.counting_checks(route.name, route.start(&self.broker, &self.caller, &call));
        let reply = started.await.map(move |answer| {
            metrics.time_request(route.name, began.elapsed());
            reply(&caller, id, route.name, answer)
        });
        if route.flow == Flow::Queued {
            self.replies.push_back(reply.boxed());
            return Ok(());
        }
        self.send(reply.await, socket).await
    }

    async fn next_output(&mut self) -> Output {
        tokio::select! {
            biased;
            Some(reply) = next_reply(&mut self.answered, &mut self.replies) => reply,
            push = self.inbox.next() => Output::Push(push),
        }
    }

    async fn send(&mut self, output: Output, socket: &mut Socket) -> Result<(), Error> {
        let frame = match &output {
            Output::Reply { id, method, answer: Ok(result), .. } => self.sign(*id, answer_name(method), result.get()),
            Output::Reply { id, method, answer: Err(refusal), .. } => {
                note_refusal(&self.broker, refusal);
                let body = RefusalBody { error: &clearnode_wording::text(method, refusal), refusal };
                self.sign(*id, "error", &serde_json::to_string(&body).map_err(Error::new)?)
            }
            Output::Push(queued) => {
                let Some(push) = self.inbox.open(queued, &self.broker.upkeep).await else { return Ok(()) };
                let name = push.topic.name(wire::Dialect::Nitro).unwrap_or_default();
                push.frame.get_or_init(|| self.sign(0, name, &push.params)).clone()
            }
        };
        // Replies are taken meanwhile, so that they count as waiting.
        let mut sent = pin!(socket.feed(frame));
        loop {
            tokio::select! {
                biased;
                outcome = &mut sent => return outcome,
                Some(reply) = self.replies.next() => self.answered.push_back(reply),
            }
        }
    }

    /// With the pushes that they led to, so that none trails a later login as another wallet.
    async fn finish(&mut self, socket: &mut Socket) -> Result<(), Error> {
        while let Some(reply) = next_reply(&mut self.answered, &mut self.replies).await {
            self.send(reply, socket).await?;
        }
        self.inbox.outbox().catch_up().await;
        for _ in 0..self.inbox.waiting() {
            let push = self.inbox.next().await;
            self.send(Output::Push(push), socket).await?;
        }
        Ok(())
    }
}

async fn next_reply(answered: &mut VecDeque<Output>, replies: &mut Replies) -> Option<Output> {
    match answered.pop_front() {
        None => replies.next().await,
        reply => reply,
    }
}

fn reply(caller: &Caller, id: u64, method: &'static str, answer: Answer) -> Output {
    // While it is sent, it is in memory with and without its envelope.
    let held = caller.backlog.hold_answer(2 * answer.as_ref().map_or(0, |json| json.get().len()));
    Output::Reply { id, method, answer, _held: held }
}

impl Nitro {
    fn route<'a>(&self, frame: &'a [u8]) -> Result<(&'static Route, NitroRequest<'a>), (u64, Refusal)> {
        let parsed = NitroRequest::parse(frame);
        let id = parsed.as_ref().map_or_else(|(id, _)| *id, |request| request.id);
        let bytes = frame.len();
        let most = self.broker.config.limits.message_bytes;
        let method = parsed.as_ref().map_or("", |request| &request.method);
        self.caller.tab.admit(method, bytes).map_err(|refusal| (id, refusal))?;
        if bytes > most as usize {
            return Err((
                id,
                Reason::InvalidMessage.because(format_args!("it is too large: {bytes} bytes; at most {most}")),
            ));
        }
        let request = parsed?;
        let route =
            Route::on(Listener::Public).find(|route| route.name == request.method && route.flow != Flow::Stream);
        Ok((route.ok_or_else(|| (id, unknown_method(&request.method)))?, request))
    }

    fn sign(&self, id: u64, name: &str, body: &str) -> Utf8Bytes {
        nitro_frame("res", id, name, &as_go_writes(body), self.broker.store.now(), &self.broker.key).into()
    }
}

/// Clearnode's Go client checks a signature against the answer as it would write it: with the body's own keys sorted,
/// and with the characters that matter in HTML and JavaScript escaped. Those can stand only within strings.
fn as_go_writes(body: &str) -> String {
    let sorted = serde_json::from_str::<BTreeMap<&str, &RawValue>>(body).and_then(|it| serde_json::to_string(&it));
    let escapes =
        [('<', r"\u003c"), ('>', r"\u003e"), ('&', r"\u0026"), ('\u{2028}', r"\u2028"), ('\u{2029}', r"\u2029")];
    escapes.into_iter().fold(sorted.unwrap_or_else(|_| body.to_owned()), |text, (character, escape)| {
        if text.contains(character) { text.replace(character, escape) } else { text }
    })
}

fn answer_name(method: &str) -> &str {
    match method {
        "auth_request" => "auth_challenge",
        "ping" => "pong",
        same => same,
    }
}
