//! Hands news to the connections that may hear it, in journal order.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering},
    },
    task::{Context, Poll},
};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use valetkey_ledger::{Entry, Login, records::Record};
use valetkey_protocol::{Address, Timestamp, wire::Dialect};

use super::push::{Push, Topic, news};

#[derive(Debug, Default)]
pub(crate) struct Hub {
    last_id: AtomicU64,
    audience: Mutex<Audience>,
}

#[derive(Debug, Default)]
struct Audience {
    by_wallet: HashMap<Address, HashMap<u64, Follower>>,
    wallet_of: HashMap<u64, Address>,
}

#[derive(Debug)]
struct Follower {
    outbox: Outbox,
    login: Login,
    /// When it stops hearing. Every change to its grant sets this anew.
    until: Timestamp,
    /// Which entry the last balances that it was sent date from.
    balances_as_of: Option<u64>,
}

/// The sending end of one connection's or subscription's queue.
#[derive(Clone, Debug)]
pub(crate) struct Outbox {
    id: u64,
    pub(super) dialect: Dialect,
    sender: mpsc::UnboundedSender<Arc<Push>>,
    backlog: Arc<Backlog>,
}

/// What bounds the queue: its size in bytes, since one push can be a thousand times another.
struct Backlog {
    bytes: AtomicUsize,
    most: usize,
    disconnect: Box<dyn Fn() + Send + Sync>,
}

/// The receiving end. Dropping it leaves the hub.
#[derive(Debug)]
pub(crate) struct Inbox {
    hub: Arc<Hub>,
    outbox: Outbox,
    receiver: mpsc::UnboundedReceiver<Arc<Push>>,
}

impl Hub {
    /// A reader that falls `most` bytes behind is disconnected, so that it never misses a push unawares.
    pub(super) fn open(
        self: &Arc<Self>,
        dialect: Dialect,
        most: usize,
        disconnect: Box<dyn Fn() + Send + Sync>,
    ) -> Inbox {
        let (sender, receiver) = mpsc::unbounded_channel();
        let backlog = Arc::new(Backlog { bytes: AtomicUsize::new(0), most, disconnect });
        let outbox = Outbox { id: self.last_id.fetch_add(1, Ordering::Relaxed), dialect, sender, backlog };
        Inbox { hub: self.clone(), outbox, receiver }
    }

    /// From now on `outbox` gets the news of `login`'s wallet, and no other.
    pub(super) fn follow(&self, outbox: &Outbox, login: Login) {
        let mut audience = self.audience.lock();
        audience.remove(outbox.id);
        if outbox.is_closed() {
            return;
        }
        outbox.send(&Push::channels());
        let follower = Follower { outbox: outbox.clone(), login, until: login.expires_at, balances_as_of: None };
        audience.by_wallet.entry(login.wallet).or_default().insert(outbox.id, follower);
        audience.wallet_of.insert(outbox.id, login.wallet);
    }

    /// Applies what the store said about `login` after [`Self::follow`], and sends it a first push.
    pub(super) fn confirm(&self, outbox: &Outbox, login: Login, until: Timestamp, greeting: Option<Arc<Push>>) {
        let mut audience = self.audience.lock();
        let follower = audience.by_wallet.get_mut(&login.wallet).and_then(|followers| followers.get_mut(&outbox.id));
        if let Some(follower) = follower.filter(|follower| follower.login == login) {
            follower.until = follower.until.min(until);
            greeting.inspect(|push| follower.deliver(push));
        }
    }

    pub(super) fn publish(&self, entry: &Entry) {
        let mut audience = self.audience.lock();
        for record in &entry.records {
            let wallet = match record {
                Record::Grant(grant) => grant.wallet,
                Record::Wallet(wallet) => wallet.address,
                _ => continue,
            };
            for follower in audience.followers(wallet) {
                if let Some(verdict) = follower.login.recheck(record, entry.at) {
                    // The last thing that a key's own subscriber hears is that it has ended.
                    if let (Err(_), Record::Grant(grant)) = (verdict, record)
                        && follower.until >= entry.at.min(grant.expires_at)
                    {
                        follower.deliver(&Push::session_key(grant, entry.at));
                    }
                    follower.until = verdict.unwrap_or_default();
                }
            }
        }
        news(entry, |topic, wallets, make| {
            let mut push = None;
            for &wallet in wallets {
                for follower in audience.followers(wallet) {
                    if entry.at < follower.until && topic.name(follower.outbox.dialect).is_some() {
                        follower.deliver(push.get_or_insert_with(make));
                    }
                }
            }
        });
    }
}

impl Audience {
    fn followers(&mut self, wallet: Address) -> impl Iterator<Item = &mut Follower> {
        self.by_wallet.get_mut(&wallet).into_iter().flat_map(HashMap::values_mut)
    }

    fn remove(&mut self, id: u64) {
        let Some(wallet) = self.wallet_of.remove(&id) else { return };
        if self
            .by_wallet
            .get_mut(&wallet)
            .is_some_and(|followers| followers.remove(&id).is_some() && followers.is_empty())
        {
            self.by_wallet.remove(&wallet);
        }
    }
}

impl Follower {
    /// The balances read at login race with the journal's, and the older must not have the last word.
    fn deliver(&mut self, push: &Arc<Push>) {
        if let Topic::Balance(as_of) = push.topic {
            if Some(as_of) <= self.balances_as_of {
                return;
            }
            self.balances_as_of = Some(as_of);
        }
        self.outbox.send(push);
    }
}

impl Outbox {
    pub(super) fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    fn send(&self, push: &Arc<Push>) {
        if push.topic.name(self.dialect).is_none() {
            return;
        }
        if self.backlog.bytes.fetch_add(push.bytes(), Ordering::Relaxed) > self.backlog.most {
            (self.backlog.disconnect)();
        } else {
            // It fails only if the reader has just left.
            let _ = self.sender.send(push.clone());
        }
    }
}

impl Inbox {
    pub(super) fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    pub(crate) fn waiting(&self) -> usize {
        self.receiver.len()
    }

    pub(crate) fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Arc<Push>> {
        // The queue cannot end: this holds a sender too.
        let Poll::Ready(Some(push)) = self.receiver.poll_recv(context) else { return Poll::Pending };
        self.outbox.backlog.bytes.fetch_sub(push.bytes(), Ordering::Relaxed);
        Poll::Ready(push)
    }

    pub(crate) async fn next(&mut self) -> Arc<Push> {
        std::future::poll_fn(|context| self.poll_next(context)).await
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.receiver.close();
        self.hub.audience.lock().remove(self.outbox.id);
    }
}

impl fmt::Debug for Backlog {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Backlog").field("bytes", &self.bytes).finish_non_exhaustive()
    }
}
