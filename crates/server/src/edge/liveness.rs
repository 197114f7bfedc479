//! Noticing that a WebSocket's peer has stopped in the middle of a message, or answers no ping.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use tokio::time::{Instant, Sleep};
use tokio_tungstenite::tungstenite::Message;

use super::peer::Peer;

/// The header and the mask of a client's ping or pong.
const CONTROL_HEADER_BYTES: u64 = 6;

pub(super) struct Liveness {
    peer: Arc<Peer>,
    patience: Duration,
    /// How many of the bytes received belong to messages that are whole. It can be too high by the rest of one small
    /// read, and a peer that stops there is noticed at the next ping.
    whole_bytes: u64,
    message_due: Option<Instant>,
    pong_due: Option<Instant>,
    alarm: Option<Pin<Box<Sleep>>>,
}

impl Liveness {
    pub(super) fn new(peer: Arc<Peer>, patience: Duration) -> Self {
        Self { whole_bytes: peer.bytes_received(), peer, patience, message_due: None, pong_due: None, alarm: None }
    }

    pub(super) fn note_ping(&mut self) {
        self.pong_due.get_or_insert_with(|| Instant::now() + self.patience);
    }

    /// The broker has not been reading, which is not the peer's fault.
    pub(super) fn note_pause(&mut self) {
        self.message_due = None;
        self.pong_due = None;
    }

    /// Any message will do for a pong. But pings and pongs may come between the fragments of a message, and give that
    /// no more time.
    pub(super) fn note(&mut self, message: &Message) {
        let received = self.peer.bytes_received();
        self.whole_bytes = match message {
            Message::Ping(it) | Message::Pong(it) => {
                received.min(self.whole_bytes + CONTROL_HEADER_BYTES + it.len() as u64)
            }
            _ => received,
        };
        self.message_due = self.message_due.filter(|_| self.whole_bytes < received);
        self.pong_due = None;
    }

    /// Ready once the peer is overdue. Call it only when there is nothing to read, so that no wait of ours counts.
    pub(super) fn poll_overdue(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if self.peer.is_stalled() {
            // The stream has a deadline of its own for that, and our ping may still be in line.
            self.note_pause();
        } else if self.whole_bytes < self.peer.bytes_received() {
            self.message_due.get_or_insert_with(|| Instant::now() + self.patience);
        }
        let Some(due) = self.message_due.into_iter().chain(self.pong_due).min() else {
            self.alarm = None;
            return Poll::Pending;
        };
        let alarm = self.alarm.take().filter(|alarm| alarm.deadline() == due);
        self.alarm.insert(alarm.unwrap_or_else(|| Box::pin(tokio::time::sleep_until(due)))).as_mut().poll(context)
    }
}
