//! NitroRPC over WebSocket.
//!
//! Requests on one connection take effect in the order sent. Changes keep their order in the writer's line, so they
//! are started without waiting and can share a commit. Any other call first waits for the answers before it.

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Error,
    body::Bytes,
    extract::{WebSocketUpgrade, ws::Utf8Bytes},
    response::Response,
};
use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesOrdered};
use serde_json::value::RawValue;
use valetkey_protocol::{
    Reason, Refusal,
    wire::{self, NitroRequest, nitro_frame},
};

use super::{
    RefusalBody, clearnode_wording, note_refusal,
    peer::Peer,
    websocket::{self, Dialect, Link},
};
use crate::broker::{Answer, Broker, Caller, Inbox, Queued, Route};

pub(super) fn serve(upgrade: WebSocketUpgrade, broker: Arc<Broker>, caller: Arc<Caller>, peer: Arc<Peer>) -> Response {
    websocket::serve(upgrade, broker.clone(), peer.clone(), move |link| {
        Box::pin(async move {
            let inbox = broker.listen(&caller, move || peer.cut_off()).await;
            let nitro = Nitro { broker, caller, inbox, replies: FuturesOrdered::new() };
            link.feed(nitro.sign(0, "assets", &serde_json::to_string(&nitro.broker.assets(None)).map_err(Error::new)?))
                .await?;
            Ok(nitro)
        })
    })
}

struct Nitro {
    broker: Arc<Broker>,
    caller: Arc<Caller>,
    inbox: Inbox,
    replies: FuturesOrdered<BoxFuture<'static, Output>>,
}

enum Output {
    /// The method is empty if the request named no known one.
    Reply {
        id: u64,
        method: &'static str,
        answer: Answer,
    },
    Push(Queued),
}

impl Dialect for Nitro {
    type Output = Output;

    fn has_room(&self) -> bool {
        self.replies.len() < self.broker.config.limits.calls_in_flight
    }

    async fn receive(&mut self, frame: Bytes, link: &mut Link) -> Result<(), Error> {
        let (route, NitroRequest { id, call, .. }) = match self.route(&frame) {
            Ok(routed) => routed,
            Err((id, refusal)) => {
                self.replies
                    .push_back(std::future::ready(Output::Reply { id, method: "", answer: Err(refusal) }).boxed());
                return Ok(());
            }
        };
        if !route.is_queued {
            self.finish(link).await?;
        }
        let answer = route.start(&self.broker, &self.caller, &call).await;
        let reply = answer.map(move |answer| Output::Reply { id, method: route.name, answer });
        if route.is_queued {
            self.replies.push_back(reply.boxed());
            return Ok(());
        }
        self.send(reply.await, link).await
    }

    async fn next_output(&mut self) -> Output {
        tokio::select! {
            biased;
            Some(reply) = self.replies.next() => reply,
            push = self.inbox.next() => Output::Push(push),
        }
    }

    async fn send(&mut self, output: Output, link: &mut Link) -> Result<(), Error> {
        let frame = match output {
            Output::Reply { id, method, answer: Ok(result) } => self.sign(id, answer_name(method), result.get()),
            Output::Reply { id, method, answer: Err(refusal) } => {
                note_refusal(&self.broker, &refusal);
                let body = RefusalBody { error: &clearnode_wording::text(method, &refusal), refusal: &refusal };
                self.sign(id, "error", &serde_json::to_string(&body).map_err(Error::new)?)
            }
            Output::Push(queued) => {
                let Some(push) = self.inbox.open(queued, &self.broker.store).await else { return Ok(()) };
                let name = push.topic.name(wire::Dialect::Nitro).unwrap_or_default();
                push.frame.get_or_init(|| self.sign(0, name, &push.params)).clone()
            }
        };
        link.feed(frame).await
    }

    /// With the pushes that they led to, so that none trails a later login as another wallet.
    async fn finish(&mut self, link: &mut Link) -> Result<(), Error> {
        while let Some(reply) = self.replies.next().await {
            self.send(reply, link).await?;
        }
        self.inbox.outbox().catch_up().await;
        for _ in 0..self.inbox.waiting() {
            let push = self.inbox.next().await;
            self.send(Output::Push(push), link).await?;
        }
        Ok(())
    }
}

impl Nitro {
    fn route<'a>(&self, frame: &'a [u8]) -> Result<(&'static Route, NitroRequest<'a>), (u64, Refusal)> {
        let parsed = NitroRequest::parse(frame);
        let id = parsed.as_ref().map_or_else(|(id, _)| *id, |request| request.id);
        let (bytes, most) = (frame.len(), self.broker.config.limits.message_bytes);
        self.broker.throttle.request(&self.caller).map_err(|refusal| (id, refusal))?;
        if bytes > most as usize {
            return Err((
                id,
                Reason::InvalidMessage.because(format_args!("it is too large: {bytes} bytes; at most {most}")),
            ));
        }
        let request = parsed?;
        Ok((Route::find(&request.method, &self.caller).map_err(|refusal| (id, refusal))?, request))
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
