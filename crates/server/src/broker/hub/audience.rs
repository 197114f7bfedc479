//! Those who follow one wallet, and the news that waits for them.

use std::{collections::VecDeque, sync::Arc};

use foldhash::HashMap;
use parking_lot::Mutex;
use valetkey_ledger::{Login, records::Record};
use valetkey_protocol::{Address, Timestamp};

use super::{
    Hub, Outbox,
    push::{News, Push, Story, Topic},
};

/// With this much waiting, the followers are too many to keep up with their wallet, and are disconnected.
const MOST_WAITING_BYTES: usize = 64 << 20;

#[derive(Debug)]
pub(super) struct Audience {
    hub: Arc<Hub>,
    pub(super) wallet: Address,
    /// Whoever hands news out holds this from before taking it, which keeps it in order.
    followers: Mutex<HashMap<u64, Follower>>,
    /// The only lock that the writer takes.
    waiting: Mutex<Waiting>,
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
    outbox: Outbox,
    login: Login,
    /// When it stops hearing. Every change to its grant sets this anew.
    until: Timestamp,
    /// Whether the journal has set `until` since it joined.
    is_rechecked: bool,
    /// Which entry the last balances that it was sent date from.
    balances_as_of: Option<u64>,
}

impl Audience {
    pub(super) fn new(hub: Arc<Hub>, wallet: Address) -> Self {
        Self { hub, wallet, followers: Mutex::default(), waiting: Mutex::default() }
    }

    /// Says whether a task must now be started to [hand it out](Self::hand_out).
    pub(super) fn post(&self, news: Arc<News>) -> bool {
        let mut waiting = self.waiting.lock();
        if waiting.bytes > MOST_WAITING_BYTES {
            waiting.has_overflowed = true;
        } else {
            waiting.bytes += news.bytes;
            waiting.news.push_back(news);
        }
        !std::mem::replace(&mut waiting.has_task, true)
    }

    pub(super) async fn hand_out(self: Arc<Self>) {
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
            for _ in 0..self.hand_out_next().min(128) {
                tokio::task::consume_budget().await;
            }
        }
    }

    /// Gives how many followers it served.
    fn hand_out_next(&self) -> usize {
        let mut followers = self.followers.lock();
        let (news, has_overflowed) = {
            let mut waiting = self.waiting.lock();
            let Some(news) = waiting.news.pop_front() else { return 0 };
            waiting.bytes -= news.bytes;
            (news, std::mem::take(&mut waiting.has_overflowed))
        };
        if has_overflowed {
            followers.drain().for_each(|(_, follower)| follower.outbox.disconnect());
        }
        let stories: Vec<&Story> = news.stories.iter().filter(|story| story.concerns(self.wallet)).collect();
        followers.values_mut().for_each(|follower| follower.hear(&stories, news.at));
        followers.len()
    }

    pub(super) fn add(&self, outbox: &Outbox, login: Login) {
        let (until, outbox) = (login.expires_at, outbox.clone());
        let mut followers = self.followers.lock();
        outbox.send(&Push::channels());
        followers.insert(outbox.id(), Follower { outbox, login, until, is_rechecked: false, balances_as_of: None });
    }

    pub(super) fn remove(&self, outbox: &Outbox) {
        self.followers.lock().remove(&outbox.id());
    }

    /// Applies what the store said about `login` after it was added: when it ends, or `None` if it has.
    pub(super) fn confirm(&self, outbox: &Outbox, login: Login, until: Option<Timestamp>, greeting: Option<Arc<Push>>) {
        if let Some(follower) = self.followers.lock().get_mut(&outbox.id()).filter(|it| it.login == login) {
            // The journal may have brought a renewal since the store was read.
            if until.is_none() || !follower.is_rechecked {
                follower.until = until.unwrap_or_default();
            }
            greeting.filter(|push| follower.is_news(push.topic)).inspect(|push| follower.outbox.send(push));
        }
    }
}

impl Drop for Audience {
    fn drop(&mut self) {
        self.hub.forget(self.wallet);
    }
}

impl Follower {
    fn hear(&mut self, stories: &[&Story], at: Timestamp) {
        for story in stories {
            let Some((record, verdict)) = story.record().and_then(|it| Some((it, self.login.recheck(it, at)?))) else {
                continue;
            };
            // The last thing that a key's own subscriber hears is that it has ended.
            if let (Err(_), Record::Grant(grant)) = (verdict, record)
                && self.until >= at.min(grant.expires_at)
            {
                self.tell(story, at);
            }
            (self.until, self.is_rechecked) = (verdict.unwrap_or_default(), true);
        }
        if at < self.until {
            stories.iter().for_each(|story| self.tell(story, at));
        }
    }

    fn tell(&mut self, story: &Story, at: Timestamp) {
        let Some(topic) = story.topic().filter(|topic| topic.name(self.outbox.dialect()).is_some()) else { return };
        if let Topic::AppSession { number, .. } = topic
            && self.outbox.defer(number, story.bytes(), self.login)
        {
            return;
        }
        if self.is_news(topic) {
            story.push(at).inspect(|push| self.outbox.send(push));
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
