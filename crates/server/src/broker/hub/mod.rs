//! Hands news to the connections that may hear it, in journal order.
//!
//! The writer only drops each entry into the [`Audience`](audience::Audience) of each wallet that it concerns. A task of that audience's own
//! then fills its followers' queues, so a wallet with thousands of them holds up neither the writer nor another wallet.

// A new kind of event must not slip through a match unjudged.
#![warn(clippy::wildcard_enum_match_arm)]

mod audience;
mod mailbox;
mod news;
mod push;
mod queue;

use std::sync::Arc;

use tokio::runtime::Handle;
use valetkey_ledger::{Entry, Login, Rules};
use valetkey_store::internal::Lane;

use self::{audience::Audiences, news::News};
pub(crate) use self::{
    audience::Standing,
    mailbox::{Inbox, Outbox},
    push::Push,
    queue::Queued,
};

#[derive(Debug)]
pub(crate) struct Hub {
    runtime: Handle,
    /// For the vault key.
    rules: Arc<Rules>,
    audiences: Arc<Audiences>,
}

impl Hub {
    pub(super) fn new(rules: Arc<Rules>) -> Self {
        Self { runtime: Handle::current(), rules, audiences: Arc::default() }
    }

    /// From now on `outbox` gets the news of `login`'s wallet, and no other.
    pub(super) async fn follow(&self, outbox: &Outbox, login: Login, upkeep: &Arc<Lane>) {
        let audience = self.audiences.of(login.wallet, upkeep);
        // What was committed before belongs to the login before.
        outbox.catch_up().await;
        audience.catch_up().await;
        outbox.join(audience, login);
    }

    /// The writer calls this, so its cost does not grow with the number of followers.
    pub(super) fn publish(&self, entry: &Arc<Entry>) {
        if self.audiences.is_empty() {
            return;
        }
        let news = Arc::new(News::of(entry, &self.rules));
        for audience in self.audiences.among(news.wallets()) {
            audience.post(news.clone(), &self.runtime);
        }
    }
}
