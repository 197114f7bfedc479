//! The pushes that wait for one connection or subscription.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering},
    },
    task::{Context, Poll},
};

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use valetkey_ledger::{Login, State, records::AppSession};
use valetkey_protocol::{Timestamp, wire::Dialect};
use valetkey_store::Store;

use super::{Audience, Push, push::Topic};

/// What a deferred session is taken to cost while it waits.
const DEFERRED_BYTES: usize = 128;
/// Far more than can be deferred at once, so those that are forgotten have long been sent.
const REMEMBERED_VERSIONS: usize = 1 << 16;

#[derive(Debug)]
pub(crate) enum Queued {
    Push(Arc<Push>),
    /// An app session by number, to be read when its turn comes, if the login still stands.
    Deferred(u64, Login),
}

/// The sending end.
#[derive(Clone)]
pub(crate) struct Outbox(Arc<Shared>);

struct Shared {
    id: u64,
    dialect: Dialect,
    sender: mpsc::UnboundedSender<Queued>,
    /// What bounds the queue: its size in bytes, since one push can be a thousand times another.
    bytes: AtomicUsize,
    most_bytes: usize,
    disconnect: Box<dyn Fn() + Send + Sync>,
    deferred: Mutex<HashSet<u64>>,
    audience: Mutex<Option<Arc<Audience>>>,
}

/// The receiving end. Dropping it leaves the hub.
#[derive(Debug)]
pub(crate) struct Inbox {
    outbox: Outbox,
    receiver: mpsc::UnboundedReceiver<Queued>,
    /// The version that was read of each deferred session, until the journal's news has passed it.
    read_ahead: HashMap<u64, u64>,
}

impl Outbox {
    pub(super) fn id(&self) -> u64 {
        self.0.id
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.0.dialect
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.sender.is_closed()
    }

    pub(super) fn disconnect(&self) {
        (self.0.disconnect)();
    }

    fn audience(&self) -> Option<Arc<Audience>> {
        self.0.audience.lock().clone()
    }

    pub(super) fn join(&self, audience: Arc<Audience>, login: Login) {
        let mut current = self.0.audience.lock();
        if !self.is_closed() {
            current.take().filter(|earlier| earlier.wallet != login.wallet).inspect(|earlier| earlier.remove(self));
            audience.add(self, login);
            *current = Some(audience);
        }
    }

    /// See [`Audience::confirm`].
    pub(crate) fn confirm(&self, login: Login, until: Option<Timestamp>, greeting: Option<Arc<Push>>) {
        self.audience().inspect(|audience| audience.confirm(self, login, until, greeting));
    }

    /// Returns once the news of every change that has been answered is in the queue.
    pub(crate) async fn catch_up(&self) {
        if let Some(audience) = self.audience() {
            audience.catch_up().await;
        }
    }

    pub(super) fn send(&self, push: &Arc<Push>) {
        if push.topic.name(self.0.dialect).is_some() {
            self.enqueue(Queued::Push(push.clone()));
        }
    }

    /// Anyone can name a wallet in a large session, and update that for next to nothing. So a reader that is behind
    /// gets only a note of which session has changed. Says whether it is.
    pub(super) fn defer(&self, session: u64, bytes: usize, login: Login) -> bool {
        let mut deferred = self.0.deferred.lock();
        let is_behind = self.0.bytes.load(Ordering::Relaxed) + bytes > self.0.most_bytes / 2;
        if is_behind && deferred.insert(session) {
            self.enqueue(Queued::Deferred(session, login));
        }
        deferred.contains(&session)
    }

    fn enqueue(&self, queued: Queued) {
        if self.0.bytes.fetch_add(queued.bytes(), Ordering::Relaxed) > self.0.most_bytes {
            self.disconnect();
        } else {
            // It fails only if the reader has just left.
            let _ = self.0.sender.send(queued);
        }
    }
}

impl Queued {
    fn bytes(&self) -> usize {
        if let Self::Push(push) = self { push.bytes() } else { DEFERRED_BYTES }
    }
}

impl Inbox {
    /// A reader that falls `most_bytes` behind is disconnected, so that it never misses a push unawares.
    pub(crate) fn new(dialect: Dialect, most_bytes: usize, disconnect: Box<dyn Fn() + Send + Sync>) -> Self {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let ((sender, receiver), id) = (mpsc::unbounded_channel(), LAST_ID.fetch_add(1, Ordering::Relaxed));
        let (bytes, deferred, audience) = Default::default();
        let shared = Shared { id, dialect, sender, bytes, most_bytes, disconnect, deferred, audience };
        Self { outbox: Outbox(Arc::new(shared)), receiver, read_ahead: HashMap::default() }
    }

    pub(crate) fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    pub(crate) fn waiting(&self) -> usize {
        self.receiver.len()
    }

    pub(crate) fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Queued> {
        // The queue cannot end: this holds a sender too.
        let Poll::Ready(Some(queued)) = self.receiver.poll_recv(context) else { return Poll::Pending };
        self.outbox.0.bytes.fetch_sub(queued.bytes(), Ordering::Relaxed);
        Poll::Ready(queued)
    }

    pub(crate) async fn next(&mut self) -> Queued {
        std::future::poll_fn(|context| self.poll_next(context)).await
    }

    /// The push to send for `queued`, unless the reader has had a later one or may no longer hear it.
    pub(crate) async fn open(&mut self, queued: Queued, store: &Store) -> Option<Arc<Push>> {
        let (push, is_read_ahead) = match queued {
            Queued::Push(push) => (push, false),
            Queued::Deferred(session, login) => (Box::pin(self.read_session(session, login, store)).await?, true),
        };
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

    async fn read_session(&self, number: u64, login: Login, store: &Store) -> Option<Arc<Push>> {
        // Before the read, so that no update falls between the two.
        self.outbox.0.deferred.lock().remove(&number);
        let read = store.read(move |archive, now| {
            let session = (archive as &dyn State).view::<AppSession>(number)?;
            login.check(archive, now).map(|_| session)
        });
        match read.await {
            Ok(session) => Some(Push::app_session(&*session?)),
            Err(refusal) => {
                if refusal.reason.is_transient() {
                    self.outbox.disconnect();
                }
                None
            }
        }
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.receiver.close();
        let audience = self.outbox.0.audience.lock().take();
        audience.inspect(|audience| audience.remove(&self.outbox));
    }
}

impl fmt::Debug for Outbox {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Outbox").field("bytes", &self.0.bytes).finish_non_exhaustive()
    }
}
