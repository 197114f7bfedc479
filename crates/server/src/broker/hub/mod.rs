//! Hands news to the connections that may hear it, in journal order.
//!
//! The writer only drops each entry into the [`Audience`] of each wallet that it concerns. A task of that audience's own
//! then fills its followers' queues, so a wallet with thousands of them holds up neither the writer nor another wallet.

mod audience;
mod push;
mod queue;

use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use valetkey_ledger::{Entry, Login, Rules};
use valetkey_protocol::Address;

use self::{audience::Audience, push::News};
pub(crate) use self::{
    push::Push,
    queue::{Inbox, Outbox, Queued},
};

#[derive(Debug)]
pub(crate) struct Hub {
    runtime: Handle,
    /// For the vault key.
    rules: Arc<Rules>,
    /// An audience lasts as long as it has followers, or news to hand out.
    audiences: Mutex<HashMap<Address, Weak<Audience>>>,
}

impl Hub {
    pub(super) fn new(rules: Arc<Rules>) -> Self {
        Self { runtime: Handle::current(), rules, audiences: Mutex::default() }
    }

    /// From now on `outbox` gets the news of `login`'s wallet, and no other.
    pub(super) async fn follow(self: &Arc<Self>, outbox: &Outbox, login: Login) {
        let audience = self.audience_of(login.wallet);
        // What was committed before belongs to the login before.
        outbox.catch_up().await;
        audience.catch_up().await;
        outbox.join(audience, login);
    }

    fn audience_of(self: &Arc<Self>, wallet: Address) -> Arc<Audience> {
        let mut audiences = self.audiences.lock();
        audiences.get(&wallet).and_then(Weak::upgrade).unwrap_or_else(|| {
            let audience = Arc::new(Audience::new(self.clone(), wallet));
            audiences.insert(wallet, Arc::downgrade(&audience));
            audience
        })
    }

    fn forget(&self, wallet: Address) {
        let mut audiences = self.audiences.lock();
        if audiences.get(&wallet).is_some_and(|audience| audience.strong_count() == 0) {
            audiences.remove(&wallet);
        }
    }

    /// The writer calls this, so its cost does not grow with the number of followers.
    pub(super) fn publish(&self, entry: &Entry) {
        let mut concerned: Vec<_> = {
            let audiences = self.audiences.lock();
            News::concerns(entry).filter_map(|wallet| audiences.get(&wallet)?.upgrade()).collect()
        };
        if concerned.is_empty() {
            return;
        }
        concerned.sort_unstable_by_key(|audience| audience.wallet);
        concerned.dedup_by_key(|audience| audience.wallet);
        let news = Arc::new(News::of(entry, &self.rules));
        for audience in concerned {
            if audience.post(news.clone()) {
                self.runtime.spawn(audience.hand_out());
            }
        }
    }
}
