//! The pushes that wait for one connection or subscription.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use foldhash::HashSet;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use valetkey_ledger::Login;
use valetkey_protocol::wire::Dialect;

use super::Push;
use crate::broker::shares::{Backlog, Held, SharedHolds};

/// What a deferred session is taken to cost while it waits.
const DEFERRED_BYTES: usize = 128;

/// It counts against its connection until it is dropped.
#[derive(Debug)]
pub(crate) struct Queued {
    pub(super) item: Item,
    _held: Held,
}

#[derive(Debug)]
pub(super) enum Item {
    Push(Arc<Push>),
    /// An app session by number, to be read when its turn comes, if the login still stands.
    Deferred(Box<(u64, Login)>),
}

/// The sending end.
#[derive(Debug)]
pub(super) struct Queue {
    pub(super) id: u64,
    pub(super) dialect: Dialect,
    sender: mpsc::UnboundedSender<Queued>,
    /// What bounds the queue, together with the others of its connection.
    backlog: Arc<Backlog>,
    deferred: Mutex<HashSet<u64>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Delivery {
    Now,
    Deferred,
}

impl Queue {
    pub(super) fn new(dialect: Dialect, backlog: Arc<Backlog>) -> (Self, mpsc::UnboundedReceiver<Queued>) {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = LAST_ID.fetch_add(1, Ordering::Relaxed);
        let (sender, receiver) = mpsc::unbounded_channel();
        (Self { id, dialect, sender, backlog, deferred: Mutex::default() }, receiver)
    }

    pub(super) fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    pub(super) fn disconnect(&self) {
        self.backlog.cut_off();
    }

    pub(super) fn send(&self, push: &Arc<Push>) {
        if push.topic.name(self.dialect).is_some() {
            self.enqueue(Item::Push(push.clone()), push.bytes(), &push.holds);
        }
    }

    /// Anyone can name a wallet in a large session, and update that for next to nothing. So a reader that is behind
    /// gets only a note of which session has changed.
    pub(super) fn defer_if_behind(&self, session: u64, bytes: usize, login: Login) -> Delivery {
        let mut deferred = self.deferred.lock();
        if self.backlog.is_behind(bytes) && deferred.insert(session) {
            self.enqueue(Item::Deferred(Box::new((session, login))), DEFERRED_BYTES, &SharedHolds::default());
        }
        if deferred.contains(&session) { Delivery::Deferred } else { Delivery::Now }
    }

    pub(super) fn end_deferral(&self, session: u64) {
        self.deferred.lock().remove(&session);
    }

    fn enqueue(&self, item: Item, bytes: usize, holds: &SharedHolds) {
        if let Some(held) = self.backlog.hold_push(bytes, holds) {
            // It fails only if the reader has just left.
            let _ = self.sender.send(Queued { item, _held: held });
        }
    }
}
