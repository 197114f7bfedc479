//! Those who follow one wallet, and the news that waits for them.

use std::{
    collections::VecDeque,
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering},
    },
};

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use valetkey_ledger::{
    Login, State,
    records::{Grant, KeyOrders, Record, Stored},
};
use valetkey_protocol::{Address, Result, Timestamp, wire::Dialect};
use valetkey_store::internal::Lane;

use super::{
    news::{News, Story},
    push::{Push, Topic},
    queue::{Delivery, Queue},
};

/// With this much waiting in all, the followers of a wallet that has more than a little of it are too many to keep up,
/// and are disconnected.
const MOST_WAITING_BYTES: usize = 64 << 20;
const LITTLE_BYTES: usize = 1 << 20;
/// Few enough for a small read, so that other wallets' reads come in between.
const GRANTS_IN_A_READ: usize = 32;

/// An audience lasts as long as it has followers, or news to hand out.
#[derive(Debug, Default)]
pub(super) struct Audiences {
    by_wallet: Mutex<HashMap<Address, Weak<Audience>>>,
    waiting_bytes: AtomicUsize,
}

/// What the store says of a login that has not ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Standing {
    pub(crate) until: Timestamp,
    /// `None` for a plain login.
    pub(crate) grant_id: Option<u64>,
}

#[derive(Debug)]
pub(super) struct Audience {
    all: Arc<Audiences>,
    pub(super) wallet: Address,
    upkeep: Arc<Lane>,
    /// Whoever hands news out holds this from before taking it, which keeps it in order.
    followers: Mutex<HashMap<u64, Follower>>,
    /// The only lock that the writer takes.
    waiting: Mutex<Waiting>,
    /// No address pays for reading grants, so it is done once, however many wait for it.
    fetching: tokio::sync::Mutex<()>,
}

#[derive(Debug, Default)]
struct Waiting {
    news: VecDeque<Arc<News>>,
    bytes: usize,
    has_overflowed: bool,
    has_task: bool,
}

#[derive(Debug)]
struct Follower {
    queue: Arc<Queue>,
    login: Login,
    /// When it stops hearing. Every change to its grant sets this anew.
    until: Timestamp,
    /// Whether the journal has set `until` since it joined.
    is_rechecked: bool,
    /// Which entry the last balances that it was sent date from.
    balances_as_of: Option<u64>,
    grant_id: Option<u64>,
    /// Orders that came before its grant's id was known.
    early_orders: Option<Arc<KeyOrders>>,
    /// When an order that waits ends its key. It then hears nothing more but that key's end, once that is written.
    cutoff: Option<Timestamp>,
}

/// What came of an attempt to hand out the next news.
enum Turn {
    /// This many followers.
    Served(usize),
    LacksGrants(Arc<News>),
}

impl Audiences {
    pub(super) fn of(self: &Arc<Self>, wallet: Address, upkeep: &Arc<Lane>) -> Arc<Audience> {
        let mut audiences = self.by_wallet.lock();
        audiences.get(&wallet).and_then(Weak::upgrade).unwrap_or_else(|| {
            let audience = Audience {
                all: self.clone(),
                wallet,
                upkeep: upkeep.clone(),
                followers: Mutex::default(),
                waiting: Mutex::default(),
                fetching: tokio::sync::Mutex::default(),
            };
            let audience = Arc::new(audience);
            audiences.insert(wallet, Arc::downgrade(&audience));
            audience
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.by_wallet.lock().is_empty()
    }

    /// Those of `wallets` that have one, each once.
    pub(super) fn among(&self, wallets: impl Iterator<Item = Address>) -> Vec<Arc<Audience>> {
        let mut found: Vec<_> = {
            let audiences = self.by_wallet.lock();
            wallets.filter_map(|wallet| audiences.get(&wallet)?.upgrade()).collect()
        };
        found.sort_unstable_by_key(|audience| audience.wallet);
        found.dedup_by_key(|audience| audience.wallet);
        found
    }

    fn forget(&self, wallet: Address) {
        let mut audiences = self.by_wallet.lock();
        if audiences.get(&wallet).is_some_and(|audience| audience.strong_count() == 0) {
            audiences.remove(&wallet);
        }
    }
}

impl Audience {
    /// Leaves `news` for the audience's task, which this starts if there is none.
    pub(super) fn post(self: &Arc<Self>, news: Arc<News>, runtime: &Handle) {
        let mut waiting = self.waiting.lock();
        if waiting.bytes > LITTLE_BYTES && self.all.waiting_bytes.load(Ordering::Relaxed) > MOST_WAITING_BYTES {
            waiting.has_overflowed = true;
        } else {
            waiting.bytes += news.bytes;
            self.all.waiting_bytes.fetch_add(news.bytes, Ordering::Relaxed);
            waiting.news.push_back(news);
        }
        let had_task = std::mem::replace(&mut waiting.has_task, true);
        drop(waiting);
        if !had_task {
            runtime.spawn(self.clone().hand_out());
        }
    }

    async fn hand_out(self: Arc<Self>) {
        loop {
            self.catch_up().await;
            let mut waiting = self.waiting.lock();
            if waiting.news.is_empty() {
                waiting.has_task = false;
                return;
            }
        }
    }

    /// Returns once all that has been posted so far is in the followers' queues.
    pub(super) async fn catch_up(&self) {
        let posted = self.waiting.lock().news.len();
        // At least once, to wait for another thread that is midway through the last.
        for _ in 0..posted.max(1) {
            let served = loop {
                match self.hand_out_next() {
                    Turn::Served(followers) => break followers,
                    Turn::LacksGrants(news) => Box::pin(self.fetch_grants(news)).await,
                }
            };
            for _ in 0..served.min(128) {
                tokio::task::consume_budget().await;
            }
        }
    }

    /// If they cannot be read, there is no event. A count is only a hint, and the key's next event has it.
    async fn fetch_grants(&self, news: Arc<News>) {
        let _alone = self.fetching.lock().await;
        if !news.lacks_grants() {
            return;
        }
        let mut grants = Vec::new();
        for some in news.refused_keys().chunks(GRANTS_IN_A_READ) {
            let ids = some.to_vec();
            match self.upkeep.read_as_announced(move |archive, _| read_grants(archive, &ids)).await {
                Ok(read) => grants.extend(read),
                Err(_) => break,
            }
        }
        // These have an event to come, which must not be older than this one.
        let changed_since: HashSet<u64> = self.waiting.lock().news.iter().flat_map(|news| news.grant_ids()).collect();
        grants.retain(|grant| !changed_since.contains(&grant.id));
        news.complete(grants);
    }

    fn hand_out_next(&self) -> Turn {
        let mut followers = self.followers.lock();
        let (news, has_overflowed) = {
            let mut waiting = self.waiting.lock();
            let hears_of_keys = || followers.values().any(|follower| follower.queue.dialect == Dialect::JsonRpc);
            if let Some(news) = waiting.news.front().filter(|news| news.lacks_grants() && hears_of_keys()) {
                return Turn::LacksGrants(news.clone());
            }
            let Some(news) = waiting.news.pop_front() else { return Turn::Served(0) };
            waiting.bytes -= news.bytes;
            self.all.waiting_bytes.fetch_sub(news.bytes, Ordering::Relaxed);
            (news, std::mem::take(&mut waiting.has_overflowed))
        };
        if has_overflowed {
            followers.drain().for_each(|(_, follower)| follower.queue.disconnect());
        }
        let stories: Vec<&Story> =
            news.stories().filter(|story| story.wallets().any(|wallet| wallet == self.wallet)).collect();
        followers.values_mut().for_each(|follower| follower.hear(&stories, news.at));
        Turn::Served(followers.len())
    }

    pub(super) fn add(&self, queue: &Arc<Queue>, login: Login) {
        let mut followers = self.followers.lock();
        queue.send(&Push::channels());
        followers.insert(
            queue.id,
            Follower {
                queue: queue.clone(),
                login,
                until: login.expires_at,
                is_rechecked: false,
                balances_as_of: None,
                grant_id: None,
                early_orders: None,
                cutoff: None,
            },
        );
    }

    pub(super) fn remove(&self, queue: &Queue) {
        self.followers.lock().remove(&queue.id);
    }

    /// Applies what the store said about `login` after it was added. `None` is that it has ended.
    pub(super) fn confirm(&self, queue: &Queue, login: Login, standing: Option<Standing>, greeting: Option<Arc<Push>>) {
        if let Some(follower) = self.followers.lock().get_mut(&queue.id).filter(|it| it.login == login) {
            // The journal may have brought a renewal since the store was read.
            if standing.is_none() || !follower.is_rechecked {
                follower.until = standing.map(|it| it.until).unwrap_or_default();
            }
            follower.grant_id = standing.and_then(|it| it.grant_id);
            follower.early_orders.take().inspect(|orders| follower.obey(orders));
            greeting.filter(|push| follower.is_news(push.topic)).inspect(|push| follower.queue.send(push));
        }
    }
}

fn read_grants(state: &dyn State, ids: &[u64]) -> Result<Vec<Arc<Grant>>> {
    state.load_ahead(&Vec::from_iter(ids.iter().copied().map(Grant::key_for)), &[])?;
    ids.iter().filter_map(|&id| state.view(id).transpose()).collect()
}

impl Drop for Audience {
    fn drop(&mut self) {
        self.all.forget(self.wallet);
    }
}

impl Follower {
    fn hear(&mut self, stories: &[&Story], at: Timestamp) {
        for story in stories {
            let Some(record) = story.bearing_on_logins() else { continue };
            if let Record::KeyOrders(orders) = &record {
                self.obey(orders);
            }
            let Some(verdict) = self.login.recheck(&record, at) else { continue };
            // The last thing that a key's own subscriber hears is that it has ended.
            if let (Err(_), Record::Grant(grant)) = (verdict, &record)
                && self.until >= at.min(grant.expires_at)
            {
                self.tell(story, at);
            }
            self.until = verdict.unwrap_or_default();
            self.is_rechecked = true;
            // Only now, since a follower that lags can get a grant later than the end of its order.
            self.cutoff.take_if(|_| matches!(record, Record::Grant(_)));
        }
        if at < self.until && self.cutoff.is_none_or(|cutoff| at < cutoff) {
            stories.iter().for_each(|story| self.tell(story, at));
        }
    }

    fn obey(&mut self, orders: &Arc<KeyOrders>) {
        match self.grant_id {
            Some(id) => self.cutoff = orders.cutoff(id).or(self.cutoff),
            None if self.login.session_key != self.login.wallet => self.early_orders = Some(orders.clone()),
            None => {}
        }
    }

    fn tell(&mut self, story: &Story, at: Timestamp) {
        let Some(topic) = story.topic().filter(|topic| topic.name(self.queue.dialect).is_some()) else { return };
        if let Topic::AppSession { number, .. } = topic
            && self.queue.defer_if_behind(number, story.bytes(), self.login) == Delivery::Deferred
        {
            return;
        }
        if self.is_news(topic) {
            story.push(at).inspect(|push| self.queue.send(push));
        }
    }

    /// The balances read at login race with the journal's, and the older must not have the last word.
    fn is_news(&mut self, topic: Topic) -> bool {
        let Topic::Balance(as_of) = topic else { return true };
        let is_newer = Some(as_of) > self.balances_as_of;
        self.balances_as_of = self.balances_as_of.max(Some(as_of));
        is_newer
    }
}
