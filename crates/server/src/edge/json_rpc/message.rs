//! What the methods in one WebSocket message know of their connection.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use valetkey_protocol::wire::Call;

use super::subscriptions::{Subscription, Subscriptions};
use crate::broker::{Answer, Broker, Caller, to_json};

/// One message, from its arrival until its answer has been sent.
pub(super) struct Message {
    pub(super) bytes: usize,
    subscriptions: Arc<Subscriptions>,
    /// The connection's, with one permit.
    turns: Arc<Semaphore>,
    turn: Mutex<Option<OwnedSemaphorePermit>>,
    opened: Mutex<Vec<Subscription>>,
}

impl Message {
    pub(super) fn new(bytes: usize, subscriptions: Arc<Subscriptions>, turns: Arc<Semaphore>) -> Self {
        Self { bytes, subscriptions, turns, turn: Mutex::default(), opened: Mutex::default() }
    }

    /// Reads can have large answers, so a connection has one at a time.
    pub(super) async fn take_turn(&self) {
        if self.turn.lock().is_none() {
            // It fails only if it is closed, which it never is.
            let turn = self.turns.clone().acquire_owned().await.ok();
            *self.turn.lock() = turn;
        }
    }

    /// Not left to a drop, since an embedder's method may have kept the message with its extensions.
    pub(super) fn end_turn(&self) {
        self.turn.lock().take();
    }

    pub(super) async fn subscribe(&self, broker: &Broker, caller: &Caller, call: &Call<'_>) -> Answer {
        let subscription = self.subscriptions.open(broker, caller, call).await?;
        let id = subscription.id;
        self.opened.lock().push(subscription);
        to_json(&id)
    }

    /// Whether there was such a subscription.
    pub(super) fn unsubscribe(&self, id: u64) -> bool {
        self.subscriptions.close(id)
    }

    /// The subscriptions that it has opened. They must not start before the answer that names them.
    pub(super) fn take_opened(&self) -> Vec<Subscription> {
        std::mem::take(&mut self.opened.lock())
    }
}
