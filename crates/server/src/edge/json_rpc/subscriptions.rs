use std::{collections::BTreeSet, future::poll_fn, sync::Arc, task::Poll, time::Duration};

use parking_lot::Mutex;
use valetkey_protocol::{
    Result,
    methods::SubscribeEvents,
    wire::{Call, Dialect},
};

use crate::{
    broker::{Broker, Caller, Inbox, too_many},
    edge::peer::Peer,
};

/// Which subscriptions one connection has.
pub(super) struct Subscriptions {
    peer: Arc<Peer>,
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
    pub(super) fn new(peer: Arc<Peer>) -> Self {
        Self { peer, ids: Mutex::default() }
    }

    pub(super) async fn open(&self, broker: &Broker, caller: &Caller, call: &Call<'_>) -> Result<Subscription> {
        let peer = self.peer.clone();
        let inbox = broker.subscribe(caller, call, move || peer.cut_off()).await?;
        let (mut ids, most) = (self.ids.lock(), broker.config.limits.subscriptions);
        if ids.open.len() >= most as usize {
            return Err(too_many(&format!("subscriptions (at most {most})"), Duration::from_secs(1)));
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
    /// The next notification of any of `streams`, which take turns.
    pub(super) async fn next_event(streams: &mut [Self]) -> String {
        poll_fn(|context| {
            let ready =
                streams.iter_mut().enumerate().find_map(|(position, stream)| match stream.inbox.poll_next(context) {
                    Poll::Ready(push) => Some((position, stream.id, push)),
                    Poll::Pending => None,
                });
            let Some((position, id, push)) = ready else { return Poll::Pending };
            streams.rotate_left(position + 1);
            let (method, topic) =
                (SubscribeEvents::NOTIFICATION, push.topic.name(Dialect::JsonRpc).unwrap_or_default());
            let event = format!(r#"{{"type":"{topic}",{}"#, &push.params[1..]);
            Poll::Ready(format!(
                r#"{{"jsonrpc":"2.0","method":"{method}","params":{{"subscription":{id},"result":{event}}}}}"#
            ))
        })
        .await
    }
}
