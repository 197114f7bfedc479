//! What falls due, in turns between wallets.
//!
//! A list is in the order of time, so one wallet's thousands would stand before another's one. An agenda learns whose
//! each item is, a little before it is due, and then hands out one of each wallet's at a time.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use foldhash::{HashMap, HashSet};
use valetkey_ledger::{Item, List, internal::owners};
use valetkey_protocol::{
    Address, Result, Timestamp,
    methods::{Page, Sort},
};
use valetkey_store::internal::Lane;

const ITEMS_AT_ONCE: usize = 8192;
const OWNERS_AT_ONCE: usize = 256;
/// It bounds the memory. Beyond this many that are due, the later ones wait whoever's they are.
const MOST_ITEMS: usize = 1 << 19;
/// After this long, what is known is handed out before more is learnt.
const LONGEST_LEARNING: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug)]
pub(super) struct Task {
    pub(super) id: u64,
    /// `None` if its record cannot be read.
    pub(super) wallet: Option<Address>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sight {
    Whole,
    /// There are items whose owners it has yet to learn.
    Partial,
}

pub(super) struct Agenda {
    list: List,
    owners: HashMap<u64, Option<Address>>,
    /// Each wallet's items, soonest first.
    turns: VecDeque<(Option<Address>, VecDeque<Item>)>,
    /// These are passed over, so that they hold up no other.
    pub(super) failed: HashSet<u64>,
}

impl Agenda {
    pub(super) fn new(list: List) -> Self {
        Self { list, owners: HashMap::default(), turns: VecDeque::new(), failed: HashSet::default() }
    }

    /// Reads the list anew, as far as `horizon`.
    pub(super) async fn refresh(&mut self, lane: &Lane, horizon: Timestamp) -> Result<Sight> {
        self.turns.clear();
        let items = self.items(lane, horizon).await?;
        self.owners = items.iter().filter_map(|item| Some((item.id, *self.owners.get(&item.id)?))).collect();
        let unknown: Vec<u64> = items.iter().map(|item| item.id).filter(|id| !self.owners.contains_key(id)).collect();
        let sight = self.learn_owners(lane, &unknown).await?;

        let mut by_wallet = HashMap::<_, VecDeque<Item>>::default();
        for item in items.into_iter().filter(|item| !self.failed.contains(&item.id)) {
            self.owners.get(&item.id).inspect(|&&wallet| by_wallet.entry(wallet).or_default().push_back(item));
        }
        // In a new order each time, so that no wallet is always last.
        self.turns.extend(by_wallet);
        Ok(sight)
    }

    async fn items(&self, lane: &Lane, horizon: Timestamp) -> Result<Vec<Item>> {
        let last = Item { rank: horizon.as_millis(), ..Item::LAST };
        let page = Page { offset: 0, limit: ITEMS_AT_ONCE, sort: Sort::Ascending };
        let mut items = Vec::<Item>::new();
        loop {
            let first = items.last().map_or(Item::FIRST, |item| Item { id: item.id + 1, ..*item });
            let lists = [self.list.clone()];
            let more = lane.read(move |archive, _| archive.list_within(&lists, first..=last, page)).await?;
            items.extend(&more);
            if more.len() < ITEMS_AT_ONCE || items.len() >= MOST_ITEMS {
                return Ok(items);
            }
        }
    }

    async fn learn_owners(&mut self, lane: &Lane, ids: &[u64]) -> Result<Sight> {
        let began = Instant::now();
        for ids in ids.chunks(OWNERS_AT_ONCE) {
            if began.elapsed() > LONGEST_LEARNING {
                return Ok(Sight::Partial);
            }
            let list = self.list.clone();
            let asked = ids.to_vec();
            let found = lane.read(move |archive, _| owners(archive, &list, &asked)).await?;
            self.owners.extend(ids.iter().copied().zip(found));
        }
        Ok(Sight::Whole)
    }

    /// Up to `most` that are due at `now`, one of each wallet's at a time.
    pub(super) fn take(&mut self, now: Timestamp, most: usize) -> Vec<Task> {
        let mut tasks = Vec::new();
        while tasks.len() < most
            && let Some((wallet, mut items)) = self.turns.pop_front()
        {
            // A wallet with nothing due comes back with the next refresh.
            if let Some(item) = items.pop_front().filter(|item| item.rank <= now.as_millis()) {
                tasks.push(Task { id: item.id, wallet });
                self.turns.push_back((wallet, items));
            }
        }
        tasks
    }

    /// For a task that has more to do.
    pub(super) fn put_back(&mut self, task: Task) {
        self.turns.push_back((task.wallet, [Item::new(task.id)].into()));
    }
}
