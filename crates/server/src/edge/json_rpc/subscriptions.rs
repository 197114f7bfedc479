use std::{collections::BTreeSet, future::poll_fn, task::Poll};

use parking_lot::Mutex;
use valetkey_protocol::{
    Reason, Result,
    methods::SubscribeEvents,
    wire::{Call, Dialect},
};

use crate::broker::{Broker, Caller, Inbox, Queued};

/// For an unsubscription that is on its way.
const RETRY_AFTER_MS: u64 = 1000;

/// Which subscriptions one connection has.
#[derive(Default)]
pub(super) struct Subscriptions {
    ids: Mutex<Ids>,
}

#[derive(Default)]
struct Ids {
    last: u64,
    open: BTreeSet<u64>,
}

pub(super) struct Subscription {
    pub(super) id: u64,
    inbox: Inbox,
}

impl Subscriptions {
    pub(super) async fn open(&self, broker: &Broker, caller: &Caller, call: &Call<'_>) -> Result<Subscription> {
        let inbox = broker.subscribe(caller, call).await?;
        let mut ids = self.ids.lock();
        let most = broker.config.limits.subscriptions;
        if ids.open.len() >= most as usize {
            let hint = format_args!("too many subscriptions (at most {most} on a socket); unsubscribe from one first");
            return Err(Reason::RateLimited.because(hint).with(|it| it.retry_after_ms = Some(RETRY_AFTER_MS)));
        }
        ids.last += 1;
        let id = ids.last;
        ids.open.insert(id);
        Ok(Subscription { id, inbox })
    }

    pub(super) fn close(&self, id: u64) -> bool {
        self.ids.lock().open.remove(&id)
    }

    pub(super) fn is_open(&self, id: u64) -> bool {
        self.ids.lock().open.contains(&id)
    }
}

impl Subscription {
    /// What is next in any of `streams`, which take turns: the one that it is from becomes the last.
    pub(super) async fn next_event(streams: &mut [Self]) -> Queued {
        poll_fn(|context| {
            for position in 0..streams.len() {
                if let Poll::Ready(queued) = streams[position].inbox.poll_next(context) {
                    streams.rotate_left(position + 1);
                    return Poll::Ready(queued);
                }
            }
            Poll::Pending
        })
        .await
    }

    pub(super) async fn notification(&mut self, queued: &Queued, broker: &Broker) -> Option<String> {
        let push = self.inbox.open(queued, &broker.upkeep).await?;
        let id = self.id;
        let method = SubscribeEvents::NOTIFICATION;
        let topic = push.topic.name(Dialect::JsonRpc)?;
        let event = format!(r#"{{"type":"{topic}",{}"#, &push.params[1..]);
        Some(format!(r#"{{"jsonrpc":"2.0","method":"{method}","params":{{"subscription":{id},"result":{event}}}}}"#))
    }
}
