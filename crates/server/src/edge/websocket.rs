//! The loop that serves a WebSocket in either dialect.

use std::{future::poll_fn, pin::pin, sync::Arc, task::Poll, time::Duration};

use axum::{
    Error,
    body::Bytes,
    extract::{
        WebSocketUpgrade,
        ws::{CloseFrame, Message, Utf8Bytes, WebSocket, close_code},
    },
    response::Response,
};
use futures_util::{FutureExt, SinkExt, StreamExt, future::BoxFuture};
use tokio::time::{Instant, Interval, MissedTickBehavior};

use super::{liveness::Liveness, peer::Peer};
use crate::broker::Broker;

/// Shorter than the idle limit of common proxies.
const PING_INTERVAL: Duration = Duration::from_secs(20);
/// Every idle socket holds one. The library's default is 128 KiB.
const READ_BUFFER_BYTES: usize = 2048;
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
    fn receive(&mut self, frame: Bytes, link: &mut Link) -> impl Future<Output = Result<(), Error>> + Send;
    /// It may be cancelled at any moment, and must then lose nothing.
    fn next_output(&mut self) -> impl Future<Output = Self::Output> + Send;
    fn send(&mut self, output: Self::Output, link: &mut Link) -> impl Future<Output = Result<(), Error>> + Send;
    /// The connection is about to wait for its client, and [`Self::next_output`] will not be polled meanwhile.
    fn before_waiting(&mut self) {}
    /// Answers what has been received.
    fn finish(&mut self, link: &mut Link) -> impl Future<Output = Result<(), Error>> + Send;
}

pub(super) struct Link {
    broker: Arc<Broker>,
    socket: WebSocket,
    pings: Interval,
    liveness: Liveness,
    /// Since input was last looked for.
    outputs_in_a_row: u32,
}

enum Event<Output> {
    Output(Output),
    Received(Option<Result<Message, Error>>),
    Silent,
    PingDue,
    Stopping,
}

pub(super) fn serve<D: Dialect>(
    upgrade: WebSocketUpgrade,
    broker: Arc<Broker>,
    peer: Arc<Peer>,
    start: impl FnOnce(&mut Link) -> BoxFuture<'_, Result<D, Error>> + Send + 'static,
) -> Response {
    let largest = broker.config.limits.message_bytes as usize * OVERSIZE_FACTOR;
    upgrade
        .read_buffer_size(READ_BUFFER_BYTES)
        .write_buffer_size(WRITE_BUFFER_BYTES)
        .max_message_size(largest)
        .max_frame_size(largest)
        .on_upgrade(async move |socket| {
            let mut pings = tokio::time::interval_at(Instant::now() + PING_INTERVAL, PING_INTERVAL);
            pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
            let liveness = Liveness::new(peer, Duration::from_secs(broker.config.limits.silence_secs));
            let mut link = Link { broker, socket, pings, liveness, outputs_in_a_row: 0 };
            let served = async {
                let mut dialect = start(&mut link).await?;
                link.run(&mut dialect).await
            };
            if let Err(error) = served.await {
                tracing::debug!(%error, "WebSocket lost");
            }
        })
}

impl Link {
    pub(super) async fn feed(&mut self, frame: Utf8Bytes) -> Result<(), Error> {
        self.socket.feed(Message::Text(frame)).await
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
                    Box::pin(dialect.receive(message.into_data(), self)).await?;
                    // Frames that are already buffered would otherwise never let another task run.
                    tokio::task::consume_budget().await;
                }
                Event::Received(Some(Ok(_))) => {}
                Event::Received(Some(Err(error))) if error.to_string().contains("Message too long") => {
                    let reason =
                        format!("message too large: at most {} bytes", self.broker.config.limits.message_bytes);
                    return Box::pin(self.close(dialect, close_code::SIZE, &reason)).await;
                }
                Event::Received(ended) => return ended.transpose().map(drop),
                Event::Silent => {
                    let reason =
                        format!("no whole message or pong came within {} s", self.broker.config.limits.silence_secs);
                    return Box::pin(self.close(dialect, close_code::POLICY, &reason)).await;
                }
                Event::PingDue => {
                    self.liveness.note_ping();
                    dialect.before_waiting();
                    self.socket.feed(Message::Ping(Bytes::new())).await?;
                }
                Event::Stopping => {
                    return Box::pin(self.close(dialect, close_code::AWAY, "the broker is stopping")).await;
                }
            }
        }
    }

    async fn next_event<D: Dialect>(
        &mut self,
        dialect: &mut D,
        stopping: impl Future<Output = ()>,
    ) -> Event<D::Output> {
        let (has_room, Self { socket, pings, liveness, outputs_in_a_row, .. }) = (dialect.has_room(), self);
        *outputs_in_a_row = (*outputs_in_a_row + 1) % MOST_OUTPUTS_IN_A_ROW;
        // Others can cause pushes without end, and must not keep this client's own requests from being read.
        if let Some(message) = (has_room && *outputs_in_a_row == 0).then(|| socket.next().now_or_never()).flatten() {
            return Event::Received(message);
        }
        let input = poll_fn(|context| {
            *outputs_in_a_row = 0;
            if has_room && let Poll::Ready(message) = socket.poll_next_unpin(context) {
                return Poll::Ready(Event::Received(message));
            }
            // Output is flushed only when there is nothing else to do, so that frames share a write.
            match socket.poll_flush_unpin(context) {
                Poll::Ready(Err(error)) => Poll::Ready(Event::Received(Some(Err(error)))),
                _ if has_room => liveness.poll_overdue(context).map(|()| Event::Silent),
                _ => Poll::Pending,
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

    async fn close(&mut self, dialect: &mut impl Dialect, code: u16, reason: &str) -> Result<(), Error> {
        dialect.finish(self).await?;
        self.socket.send(Message::Close(Some(CloseFrame { code, reason: reason.into() }))).await?;
        // Closing with input unread would reset the connection, and could take the last answers with it.
        let _ = tokio::time::timeout(CLOSING_TIME, async { while let Some(Ok(_)) = self.socket.next().await {} }).await;
        Ok(())
    }
}
