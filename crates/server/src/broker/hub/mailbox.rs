//! A connection's two handles on its queue, and the audience that fills it.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::{sync::mpsc, time::Sleep};
use valetkey_ledger::{Login, State, records::AppSession};
use valetkey_protocol::wire::Dialect;
use valetkey_store::internal::Lane;

use super::{
    Push, Queued,
    audience::{Audience, Standing},
    push::Topic,
    queue::{Item, Queue},
};
use crate::broker::shares::{Backlog, ClientTab};

/// Far more than can be deferred at once, so those that are forgotten have long been sent.
const REMEMBERED_VERSIONS: usize = 1 << 16;

/// Decides whose news the queue gets.
#[derive(Clone, Debug)]
pub(crate) struct Outbox {
    queue: Arc<Queue>,
    audience: Arc<Mutex<Option<Arc<Audience>>>>,
}

impl Outbox {
    pub(crate) fn dialect(&self) -> Dialect {
        self.queue.dialect
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.queue.is_closed()
    }

    fn audience(&self) -> Option<Arc<Audience>> {
        self.audience.lock().clone()
    }

    pub(super) fn join(&self, audience: Arc<Audience>, login: Login) {
        let mut current = self.audience.lock();
        if !self.is_closed() {
            current
                .take()
                .filter(|earlier| earlier.wallet != login.wallet)
                .inspect(|earlier| earlier.remove(&self.queue));
            audience.add(&self.queue, login);
            *current = Some(audience);
        }
    }

    /// See [`Audience::confirm`].
    pub(crate) fn confirm(&self, login: Login, standing: Option<Standing>, greeting: Option<Arc<Push>>) {
        self.audience().inspect(|audience| audience.confirm(&self.queue, login, standing, greeting));
    }

    /// Returns once the news of every change that has been answered is in the queue.
    pub(crate) async fn catch_up(&self) {
        if let Some(audience) = self.audience() {
            audience.catch_up().await;
        }
    }
}

/// The receiving end. Dropping it leaves the hub.
#[derive(Debug)]
pub(crate) struct Inbox {
    outbox: Outbox,
    receiver: mpsc::UnboundedReceiver<Queued>,
    /// The version that was read of each deferred session, until the journal's news has passed it.
    read_ahead: HashMap<u64, u64>,
    tab: Arc<ClientTab>,
    /// While its address is sent more than its rate.
    pause: Option<Pin<Box<Sleep>>>,
}

impl Inbox {
    pub(crate) fn new(dialect: Dialect, backlog: Arc<Backlog>, tab: Arc<ClientTab>) -> Self {
        let (queue, receiver) = Queue::new(dialect, backlog);
        let outbox = Outbox { queue: Arc::new(queue), audience: Arc::default() };
        Self { outbox, receiver, read_ahead: HashMap::default(), tab, pause: None }
    }

    pub(crate) fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    pub(crate) fn waiting(&self) -> usize {
        self.receiver.len()
    }

    pub(crate) fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Queued> {
        if let Some(pause) = &mut self.pause {
            ready!(pause.as_mut().poll(context));
            self.pause = None;
        }
        // The queue cannot end: this holds a sender too.
        let Poll::Ready(Some(queued)) = self.receiver.poll_recv(context) else { return Poll::Pending };
        Poll::Ready(queued)
    }

    pub(crate) async fn next(&mut self) -> Queued {
        std::future::poll_fn(|context| self.poll_next(context)).await
    }

    /// The push to send for `queued`, unless the reader has had a later one or may no longer hear it.
    pub(crate) async fn open(&mut self, queued: &Queued, upkeep: &Lane) -> Option<Arc<Push>> {
        let (push, is_read_ahead) = match &queued.item {
            Item::Push(push) => (push.clone(), false),
            Item::Deferred(note) => (Box::pin(self.read_session(note.0, note.1, upkeep)).await?, true),
        };
        self.pause =
            self.tab.note_push(push.params.len()).map(|until| Box::pin(tokio::time::sleep_until(until.into())));
        if let Topic::AppSession { number, version } = push.topic {
            if self.read_ahead.get(&number).is_some_and(|&sent| version <= sent) {
                return None;
            }
            if self.read_ahead.len() >= REMEMBERED_VERSIONS {
                self.read_ahead.clear();
            }
            _ = if is_read_ahead { self.read_ahead.insert(number, version) } else { self.read_ahead.remove(&number) };
        }
        Some(push)
    }

    /// Others cause this read, so it does not count against the reader's requests.
    async fn read_session(&self, number: u64, login: Login, upkeep: &Lane) -> Option<Arc<Push>> {
        // Before the read, so that no update falls between the two.
        self.outbox.queue.end_deferral(number);
        let read = upkeep.read(move |archive, now| {
            let session = (archive as &dyn State).view::<AppSession>(number)?;
            login.check(archive, now).map(|_| session)
        });
        match read.await {
            Ok(session) => Some(Push::app_session(&*session?)),
            Err(refusal) => {
                if refusal.reason.is_transient() {
                    self.outbox.queue.disconnect();
                }
                None
            }
        }
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.receiver.close();
        let audience = self.outbox.audience.lock().take();
        audience.inspect(|audience| audience.remove(&self.outbox.queue));
    }
}
