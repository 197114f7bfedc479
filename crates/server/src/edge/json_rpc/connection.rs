//! JSON-RPC over WebSocket. Calls run side by side.
//!
//! jsonrpsee's own loop is not used, because it reads messages however many answers are waiting to be written, so a
//! flood grows its memory without bound.

use std::sync::{Arc, OnceLock};

use axum::{Error, body::Bytes, extract::WebSocketUpgrade, response::Response};
use jsonrpsee::types::Params;
use tokio::sync::{Mutex, OwnedMutexGuard};
use valetkey_protocol::wire::Call;

use super::{
    Service,
    calls::Calls,
    subscriptions::{Subscription, Subscriptions},
};
use crate::{
    broker::{Answer, Broker, Caller, Queued, to_json},
    edge::{
        peer::Peer,
        websocket::{self, Dialect, Link},
    },
};

/// How many times the largest message a connection's unanswered ones may add up to.
const MESSAGES_OF_BYTES_IN_FLIGHT: usize = 16;

pub(in crate::edge) fn serve_socket(
    upgrade: WebSocketUpgrade,
    broker: Arc<Broker>,
    caller: Arc<Caller>,
    peer: Arc<Peer>,
) -> Response {
    websocket::serve(upgrade, broker.clone(), peer.clone(), move |_| {
        let shared = Arc::new(Shared { turn: Arc::default(), subscriptions: Subscriptions::new(peer) });
        Box::pin(async {
            Ok(JsonRpc { broker, caller, shared, calls: Calls::default(), bytes_in_flight: 0, streams: Vec::new() })
        })
    })
}

struct JsonRpc {
    broker: Arc<Broker>,
    caller: Arc<Caller>,
    shared: Arc<Shared>,
    calls: Calls<(Arc<Message>, Option<String>)>,
    bytes_in_flight: usize,
    streams: Vec<Subscription>,
}

struct Shared {
    turn: Arc<Mutex<()>>,
    subscriptions: Subscriptions,
}

/// One message, from its arrival until its answer has been sent.
pub(super) struct Message {
    bytes: usize,
    shared: Arc<Shared>,
    turn: OnceLock<OwnedMutexGuard<()>>,
    /// They start once the answer that names them is out.
    opened: parking_lot::Mutex<Vec<Subscription>>,
}

impl Message {
    /// Reads can have large answers, so a connection has one at a time.
    pub(super) async fn take_turn(&self) {
        if self.turn.get().is_none() {
            let turn = self.shared.turn.clone().lock_owned().await;
            self.turn.get_or_init(|| turn);
        }
    }

    pub(super) async fn subscribe(&self, broker: &Broker, caller: &Caller, call: &Call<'_>) -> Answer {
        let subscription = self.shared.subscriptions.open(broker, caller, call).await?;
        let id = subscription.id;
        self.opened.lock().push(subscription);
        to_json(&id)
    }

    pub(super) fn unsubscribe(&self, params: &Params<'_>) -> Answer {
        to_json(&params.one().is_ok_and(|id| self.shared.subscriptions.close(id)))
    }
}

enum Output {
    Answer(Arc<Message>, Option<String>),
    /// For the last of the streams.
    Event(Queued),
}

impl Dialect for JsonRpc {
    type Output = Output;

    fn has_room(&self) -> bool {
        let limits = &self.broker.config.limits;
        self.calls.len() < limits.calls_in_flight
            && self.bytes_in_flight < MESSAGES_OF_BYTES_IN_FLIGHT * limits.message_bytes as usize
    }

    async fn receive(&mut self, frame: Bytes, _: &mut Link) -> Result<(), Error> {
        self.bytes_in_flight += frame.len();
        let message = Message {
            bytes: frame.len(),
            shared: self.shared.clone(),
            turn: OnceLock::new(),
            opened: Default::default(),
        };
        let message = Arc::new(message);
        let service =
            Service { broker: self.broker.clone(), caller: self.caller.clone(), message: Some(message.clone()) };
        self.calls.start(async move { (message, service.respond(&frame).await) });
        Ok(())
    }

    async fn next_output(&mut self) -> Output {
        tokio::select! {
            Some((message, answer)) = self.calls.next() => Output::Answer(message, answer),
            event = Subscription::next_event(&mut self.streams) => Output::Event(event),
        }
    }

    async fn send(&mut self, output: Output, link: &mut Link) -> Result<(), Error> {
        match output {
            Output::Event(queued) => {
                self.before_waiting();
                let Some(stream) = self.streams.last_mut() else { return Ok(()) };
                let Some(event) = stream.notification(queued, &self.broker).await else { return Ok(()) };
                link.feed(event.into()).await
            }
            Output::Answer(message, answer) => {
                self.bytes_in_flight -= message.bytes;
                self.streams.append(&mut message.opened.lock());
                self.streams.retain(|stream| self.shared.subscriptions.is_open(stream.id));
                let Some(answer) = answer else { return Ok(()) };
                link.feed(answer.into()).await
            }
        }
    }

    fn before_waiting(&mut self) {
        self.calls.share_out();
    }

    async fn finish(&mut self, link: &mut Link) -> Result<(), Error> {
        while let Some((message, answer)) = self.calls.next().await {
            self.send(Output::Answer(message, answer), link).await?;
        }
        Ok(())
    }
}
