//! The loop that serves a WebSocket in either dialect.

use std::{future::poll_fn, pin::pin, sync::Arc, task::Poll, time::Duration};

use axum::{Error, body::Bytes, response::Response};
use futures_util::{FutureExt, SinkExt, StreamExt, future::BoxFuture};
use tokio::time::{Instant, Interval, MissedTickBehavior};
use tokio_tungstenite::tungstenite::{
    self, Message, Utf8Bytes,
    error::CapacityError,
    protocol::{
        CloseFrame, WebSocketConfig,
        frame::{
            Frame,
            coding::{CloseCode, Data, OpCode},
        },
    },
};

use super::{
    liveness::Liveness,
    peer::Peer,
    upgrade::{Upgrade, WebSocket},
};
use crate::broker::{Broker, Caller};

/// Shorter than the idle limit of common proxies.
const PING_INTERVAL: Duration = Duration::from_secs(20);
/// Every idle socket holds one. The library's default is 128 KiB.
const READ_BUFFER_BYTES: usize = 2048;
/// A longer message goes in fragments of this size, so that the buffer never grows to hold it.
const WRITE_BUFFER_BYTES: usize = 16 * 1024;
/// A frame up to this many times the limit is read and refused. A larger one ends the connection.
const OVERSIZE_FACTOR: usize = 4;
/// Far more than one request leads to.
const MOST_OUTPUTS_IN_A_ROW: u32 = 64;
const CLOSING_TIME: Duration = Duration::from_secs(1);

/// One connection's side of a dialect.
pub(super) trait Dialect: Send + 'static {
    type Output: Send;

    /// While it has none, nothing more is read, and the client's sends wait.
    fn has_room(&self) -> bool;
    fn receive(&mut self, frame: Bytes, socket: &mut Socket) -> impl Future<Output = Result<(), Error>> + Send;
    /// It may be cancelled at any moment, and must then lose nothing.
    fn next_output(&mut self) -> impl Future<Output = Self::Output> + Send;
    fn send(&mut self, output: Self::Output, socket: &mut Socket) -> impl Future<Output = Result<(), Error>> + Send;
    /// The connection is about to wait for its client, and [`Self::next_output`] will not be polled meanwhile.
    fn before_waiting(&mut self) {}
    /// Answers what has been received.
    fn finish(&mut self, socket: &mut Socket) -> impl Future<Output = Result<(), Error>> + Send;
}

pub(super) struct Socket {
    broker: Arc<Broker>,
    caller: Arc<Caller>,
    frames: WebSocket,
    pings: Interval,
    liveness: Liveness,
    /// Since input was last looked for.
    outputs_in_a_row: u32,
    /// A large message that has been read, and waits for its turn.
    unhandled: Option<Bytes>,
}

enum Event<Output> {
    Output(Output),
    Received(Option<tungstenite::Result<Message>>),
    Due(Bytes),
    Silent,
    InputResumed,
    PingDue,
    Stopping,
}

pub(super) fn serve<D: Dialect>(
    upgrade: Upgrade,
    broker: Arc<Broker>,
    caller: Arc<Caller>,
    peer: Arc<Peer>,
    start: impl FnOnce(&mut Socket) -> BoxFuture<'_, Result<D, Error>> + Send + 'static,
) -> Response {
    let largest = broker.config.limits.message_bytes as usize * OVERSIZE_FACTOR;
    let config = WebSocketConfig::default()
        .read_buffer_size(READ_BUFFER_BYTES)
        .write_buffer_size(WRITE_BUFFER_BYTES)
        .max_message_size(Some(largest))
        .max_frame_size(Some(largest));
    upgrade.accept(config, move |frames| async move {
        let mut pings = tokio::time::interval_at(Instant::now() + PING_INTERVAL, PING_INTERVAL);
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let liveness = Liveness::new(peer, Duration::from_secs(broker.config.limits.silence_secs));
        let mut socket = Socket { broker, caller, frames, pings, liveness, outputs_in_a_row: 0, unhandled: None };
        let served = async {
            let mut dialect = start(&mut socket).await?;
            socket.run(&mut dialect).await
        };
        if let Err(error) = served.await {
            tracing::debug!(%error, "WebSocket lost");
        }
    })
}

impl Socket {
    pub(super) async fn feed(&mut self, text: Utf8Bytes) -> Result<(), Error> {
        let mut rest = Bytes::from(text);
        let mut kind = Data::Text;
        loop {
            let fragment = rest.split_to(rest.len().min(WRITE_BUFFER_BYTES));
            let frame = Frame::message(fragment, OpCode::Data(kind), rest.is_empty());
            self.frames.feed(Message::Frame(frame)).await.map_err(Error::new)?;
            if rest.is_empty() {
                return Ok(());
            }
            kind = Data::Continue;
        }
    }

    /// The rarer branches are boxed, to keep the future of an idle socket small.
    async fn run<D: Dialect>(&mut self, dialect: &mut D) -> Result<(), Error> {
        let mut stopping = pin!(self.broker.stopping.clone().cancelled_owned());
        loop {
            let event = self.next_event(dialect, stopping.as_mut()).await;
            if let Event::Received(Some(Ok(message))) = &event {
                self.liveness.note(message);
            }
            match event {
                Event::Output(output) => dialect.send(output, self).await?,
                Event::Received(Some(Ok(message @ (Message::Text(_) | Message::Binary(_))))) => {
                    self.caller.tab.note_input(message.len());
                    match self.caller.tab.book_parsing(message.len()) {
                        Some(_) => self.unhandled = Some(message.into_data()),
                        None => self.hand_on(dialect, message.into_data()).await?,
                    }
                }
                Event::Due(message) => self.hand_on(dialect, message).await?,
                Event::Received(Some(Ok(message))) => self.caller.tab.note_input(message.len()),
                Event::InputResumed => self.liveness.note_pause(),
                Event::Received(Some(Err(tungstenite::Error::Capacity(CapacityError::MessageTooLong { .. })))) => {
                    let reason =
                        format!("message too large: at most {} bytes", self.broker.config.limits.message_bytes);
                    return Box::pin(self.close(dialect, CloseCode::Size, &reason)).await;
                }
                Event::Received(ended) => return ended.transpose().map(drop).map_err(Error::new),
                Event::Silent => {
                    let reason =
                        format!("no whole message or pong came within {} s", self.broker.config.limits.silence_secs);
                    return Box::pin(self.close(dialect, CloseCode::Policy, &reason)).await;
                }
                Event::PingDue => {
                    self.liveness.note_ping();
                    dialect.before_waiting();
                    self.frames.feed(Message::Ping(Bytes::new())).await.map_err(Error::new)?;
                }
                Event::Stopping => {
                    return Box::pin(self.close(dialect, CloseCode::Away, "the broker is stopping")).await;
                }
            }
        }
    }

    async fn hand_on(&mut self, dialect: &mut impl Dialect, message: Bytes) -> Result<(), Error> {
        Box::pin(dialect.receive(message, self)).await?;
        // Frames that are already buffered would otherwise never let another task run.
        tokio::task::consume_budget().await;
        Ok(())
    }

    async fn next_event<D: Dialect>(
        &mut self,
        dialect: &mut D,
        stopping: impl Future<Output = ()>,
    ) -> Event<D::Output> {
        let mut pause = self.caller.tab.input_pause().map(|until| Box::pin(tokio::time::sleep_until(until.into())));
        let has_room = dialect.has_room() && pause.is_none();
        if let Some(message) = self.unhandled.take_if(|_| has_room) {
            return Event::Due(message);
        }
        let Self { frames, pings, liveness, outputs_in_a_row, .. } = self;
        *outputs_in_a_row = (*outputs_in_a_row + 1) % MOST_OUTPUTS_IN_A_ROW;
        // Others can cause pushes without end, and must not keep this client's own requests from being read.
        if let Some(message) = (has_room && *outputs_in_a_row == 0).then(|| frames.next().now_or_never()).flatten() {
            return Event::Received(message);
        }
        let input = poll_fn(|context| {
            *outputs_in_a_row = 0;
            if has_room && let Poll::Ready(message) = frames.poll_next_unpin(context) {
                return Poll::Ready(Event::Received(message));
            }
            // Output is flushed only when there is nothing else to do, so that frames share a write.
            match frames.poll_flush_unpin(context) {
                Poll::Ready(Err(error)) => Poll::Ready(Event::Received(Some(Err(error)))),
                _ if has_room => liveness.poll_overdue(context).map(|()| Event::Silent),
                _ => pause
                    .as_mut()
                    .map_or(Poll::Pending, |pause| pause.poll_unpin(context).map(|()| Event::InputResumed)),
            }
        });
        // Output comes before input, or a client that pipelines would outrun its own pushes.
        tokio::select! {
            biased;
            output = dialect.next_output() => Event::Output(output),
            () = stopping => Event::Stopping,
            _ = pings.tick() => Event::PingDue,
            event = input => event,
        }
    }

    async fn close(&mut self, dialect: &mut impl Dialect, code: CloseCode, reason: &str) -> Result<(), Error> {
        dialect.finish(self).await?;
        self.frames.send(Message::Close(Some(CloseFrame { code, reason: reason.into() }))).await.map_err(Error::new)?;
        // Closing with input unread would reset the connection, and could take the last answers with it.
        let _ = tokio::time::timeout(CLOSING_TIME, async { while let Some(Ok(_)) = self.frames.next().await {} }).await;
        Ok(())
    }
}
