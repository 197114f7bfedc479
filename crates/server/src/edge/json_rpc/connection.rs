//! JSON-RPC over WebSocket. Calls run side by side, and nothing is read while too many are unanswered.

use std::sync::Arc;

use axum::{Error, body::Bytes, response::Response};
use tokio::sync::Semaphore;

use super::{
    Dispatcher,
    calls::Calls,
    message::Message,
    subscriptions::{Subscription, Subscriptions},
};
use crate::{
    broker::{Caller, Queued},
    edge::{
        peer::Peer,
        upgrade::Upgrade,
        websocket,
        websocket::{Dialect, Socket},
    },
};

/// How many times the largest message a connection's unanswered ones may add up to.
const MESSAGES_OF_BYTES_IN_FLIGHT: usize = 16;

pub(in crate::edge) fn serve_socket(
    upgrade: Upgrade,
    dispatcher: Arc<Dispatcher>,
    caller: Arc<Caller>,
    peer: Arc<Peer>,
) -> Response {
    websocket::serve(upgrade, dispatcher.broker.clone(), caller.clone(), peer, move |_| {
        let connection = JsonRpc {
            dispatcher,
            caller,
            subscriptions: Arc::default(),
            turns: Arc::new(Semaphore::new(1)),
            calls: Calls::default(),
            bytes_in_flight: 0,
            streams: Vec::new(),
        };
        Box::pin(async { Ok(connection) })
    })
}

struct JsonRpc {
    dispatcher: Arc<Dispatcher>,
    caller: Arc<Caller>,
    subscriptions: Arc<Subscriptions>,
    turns: Arc<Semaphore>,
    calls: Calls<(Arc<Message>, Option<Bytes>)>,
    bytes_in_flight: usize,
    streams: Vec<Subscription>,
}

enum Output {
    Answer(Arc<Message>, Option<Bytes>),
    /// For the last of the streams.
    Event(Queued),
}

impl Dialect for JsonRpc {
    type Output = Output;

    fn has_room(&self) -> bool {
        let limits = &self.dispatcher.broker.config.limits;
        self.calls.len() < limits.calls_in_flight
            && self.bytes_in_flight < MESSAGES_OF_BYTES_IN_FLIGHT * limits.message_bytes as usize
    }

    async fn receive(&mut self, frame: Bytes, _: &mut Socket) -> Result<(), Error> {
        self.bytes_in_flight += frame.len();
        let message = Arc::new(Message::new(frame.len(), self.subscriptions.clone(), self.turns.clone()));
        let dispatcher = self.dispatcher.clone();
        let caller = self.caller.clone();
        self.calls.start(async move {
            let answer = dispatcher.respond(frame, caller, Some(message.clone())).await;
            (message, answer)
        });
        Ok(())
    }

    async fn next_output(&mut self) -> Output {
        tokio::select! {
            Some((message, answer)) = self.calls.next() => Output::Answer(message, answer),
            event = Subscription::next_event(&mut self.streams) => Output::Event(event),
        }
    }

    async fn send(&mut self, output: Output, socket: &mut Socket) -> Result<(), Error> {
        match output {
            Output::Event(queued) => {
                self.before_waiting();
                let Some(stream) = self.streams.last_mut() else { return Ok(()) };
                let Some(event) = stream.notification(&queued, &self.dispatcher.broker).await else { return Ok(()) };
                socket.feed(event.into()).await
            }
            Output::Answer(message, answer) => {
                self.bytes_in_flight -= message.bytes;
                self.streams.extend(message.take_opened());
                self.streams.retain(|stream| self.subscriptions.is_open(stream.id));
                if let Some(answer) = answer {
                    socket.feed(answer.try_into().map_err(Error::new)?).await?;
                }
                message.end_turn();
                Ok(())
            }
        }
    }

    fn before_waiting(&mut self) {
        self.calls.share_out();
    }

    async fn finish(&mut self, socket: &mut Socket) -> Result<(), Error> {
        while let Some((message, answer)) = self.calls.next().await {
            self.send(Output::Answer(message, answer), socket).await?;
        }
        Ok(())
    }
}
