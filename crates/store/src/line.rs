//! Whose commands the writer takes next.
//!
//! Each connection has a lane, which keeps its order. A group takes one command from each lane in turn. While others
//! are about, no wallet or address gets more than a turn's worth of a group, and one whose commands were heavy then
//! rests for as long as they took. So a light sender waits for at most one group, and the writer is free for it half
//! the time.

use std::{
    collections::VecDeque,
    net::IpAddr,
    time::{Duration, Instant},
};

use foldhash::{HashMap, HashSet};
use valetkey_protocol::Address;

/// A group has room for this many ordinary commands, and a wallet's turn for this many.
pub(crate) const GROUP_SIZE: usize = 256;
const WALLET_TURN: usize = 16;
const WALLET_TURNS_OF_AN_ORIGIN: usize = 4;
/// The weight that an ordinary command is allowed, and that beyond which one is heavy.
const ORDINARY_BYTES: usize = 8 * 1024;
const HEAVY_BYTES: usize = 32 * 1024;
/// A turn grows by its usual size for each this much that even a small commit takes, or a slow disk or a distant
/// database would ration every wallet.
const COMMIT_TIME_OF_A_TURN: Duration = Duration::from_millis(2);
/// For this long after a sender's last command, others leave room for its next.
const PRESENCE: Duration = Duration::from_secs(1);

/// Where commands come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    Client(IpAddr),
    Operator,
    /// The broker itself.
    Upkeep,
}

/// Where a command stands in line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) lane: u64,
    pub(crate) origin: Origin,
    /// As the command claims.
    pub(crate) wallet: Option<Address>,
}

/// Who has turns. Anyone can claim a wallet, so only what it has proved to be its own counts against it everywhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Party {
    Origin(Origin),
    Claimant(Origin, Address),
    Wallet(Address),
}

impl Place {
    fn parties(self) -> impl Iterator<Item = Party> {
        let of_wallet = self.wallet.map(|wallet| [Party::Claimant(self.origin, wallet), Party::Wallet(wallet)]);
        [Party::Origin(self.origin)].into_iter().chain(of_wallet.into_iter().flatten())
    }
}

/// What each party has had of one group.
#[derive(Debug, Default)]
pub(crate) struct Shares {
    bytes: usize,
    of_party: HashMap<Party, Share>,
    /// Lanes that have had a command held back, which their later ones must not pass.
    held: HashSet<u64>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Share {
    bytes: usize,
    heavy_bytes: usize,
}

impl Shares {
    /// `is_proven` says that the command has turned out to be its wallet's own.
    pub(crate) fn add(&mut self, place: Place, bytes: usize, is_proven: bool) {
        self.bytes += bytes;
        for party in place.parties().filter(|party| is_proven || !matches!(party, Party::Wallet(_))) {
            let share = self.of_party.entry(party).or_default();
            share.bytes += bytes;
            share.heavy_bytes += if bytes > HEAVY_BYTES { bytes } else { 0 };
        }
    }

    pub(crate) fn hold(&mut self, place: Place) {
        self.held.insert(place.lane);
    }

    fn of(&self, party: Party) -> usize {
        self.of_party.get(&party).map_or(0, |share| share.bytes)
    }
}

/// The latest sender of one kind, and when another was last seen.
#[derive(Debug)]
struct Company<T> {
    latest: Option<(T, Instant)>,
    other_seen_at: Option<Instant>,
}

impl<T: Copy + PartialEq> Company<T> {
    const NOBODY: Self = Self { latest: None, other_seen_at: None };

    fn note(&mut self, sender: T, now: Instant) {
        if let Some((_, at)) = self.latest.replace((sender, now)).filter(|(earlier, _)| *earlier != sender) {
            self.other_seen_at = Some(at);
        }
    }

    fn has_others_than(&self, sender: T, now: Instant) -> bool {
        let other = self.latest.filter(|(latest, _)| *latest != sender).map(|(_, at)| at).or(self.other_seen_at);
        other.is_some_and(|at| now < at + PRESENCE)
    }
}

#[derive(Debug)]
pub(crate) struct Line<J> {
    /// None is empty.
    lanes: HashMap<u64, VecDeque<(Place, J)>>,
    /// The lanes, with those that have waited longest first.
    rotation: Vec<u64>,
    resting: HashMap<Party, Instant>,
    origins: Company<Origin>,
    wallets: Company<Address>,
    other_broker_seen_at: Option<Instant>,
    small_commit: Duration,
}

impl<J> Line<J> {
    pub(crate) fn new() -> Self {
        Self {
            lanes: HashMap::default(),
            rotation: Vec::new(),
            resting: HashMap::default(),
            origins: Company::NOBODY,
            wallets: Company::NOBODY,
            other_broker_seen_at: None,
            small_commit: Duration::ZERO,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.lanes.is_empty()
    }

    pub(crate) fn join(&mut self, place: Place, job: J, now: Instant) {
        self.origins.note(place.origin, now);
        place.wallet.inspect(|&wallet| self.wallets.note(wallet, now));
        self.lane(place).push_back((place, job));
    }

    /// Returns the commands of a group that were taken and not finished. Their lanes come first in the next, unless they
    /// are among those `served`. Otherwise a key's heavy payments could keep its wallet's revocation out for good.
    pub(crate) fn put_back(&mut self, unfinished: Vec<(Place, J)>, served: &HashSet<u64>) {
        let mut ranks = HashMap::default();
        for (rank, (place, job)) in unfinished.into_iter().enumerate().rev() {
            ranks.extend((!served.contains(&place.lane)).then_some((place.lane, rank)));
            self.lane(place).push_front((place, job));
        }
        self.rotation.sort_by_key(|lane| ranks.get(lane).copied().unwrap_or(usize::MAX));
    }

    fn lane(&mut self, place: Place) -> &mut VecDeque<(Place, J)> {
        self.lanes.entry(place.lane).or_insert_with(|| {
            self.rotation.push(place.lane);
            VecDeque::new()
        })
    }

    /// Its wallets wait for this broker's groups too.
    pub(crate) fn note_other_broker(&mut self, now: Instant) {
        self.other_broker_seen_at = Some(now);
    }

    /// When the next rest ends.
    pub(crate) fn next_return(&self) -> Option<Instant> {
        self.resting.values().min().copied()
    }

    /// Takes the commands that should join a group, which has those at `present` already.
    pub(crate) fn take(&mut self, present: impl Iterator<Item = Place>, now: Instant) -> Vec<(Place, J)> {
        self.resting.retain(|_, until| now < *until);
        // What each will weigh is known only once it is decided.
        let mut expected = Shares::default();
        present.for_each(|place| expected.add(place, ORDINARY_BYTES, false));
        let mut taken = Vec::new();
        let mut served = HashSet::default();
        let mut candidates = self.rotation.clone();
        let mut is_first_round = true;
        while !candidates.is_empty() {
            candidates.retain(|lane| {
                let Some(&(place, _)) = self.lanes.get(lane).and_then(VecDeque::front) else { return false };
                // Each origin has a command in the group before any has a second, however many lanes it has.
                if is_first_round && expected.of(Party::Origin(place.origin)) > 0 {
                    return true;
                }
                if place.parties().any(|it| self.resting.contains_key(&it)) || !self.has_room(&expected, place, now) {
                    return false;
                }
                expected.add(place, ORDINARY_BYTES, false);
                served.insert(*lane);
                taken.extend(self.lanes.get_mut(lane).and_then(VecDeque::pop_front));
                true
            });
            is_first_round = false;
        }
        self.lanes.retain(|_, lane| !lane.is_empty());
        self.rotation.retain(|lane| self.lanes.contains_key(lane));
        self.rotation.sort_by_key(|lane| served.contains(lane));
        taken
    }

    /// Whether a group that has been shared out so far can take one more command from `place`.
    pub(crate) fn has_room(&self, shares: &Shares, place: Place, now: Instant) -> bool {
        let turns = (self.small_commit.as_micros() / COMMIT_TIME_OF_A_TURN.as_micros()).clamp(1, GROUP_SIZE as u128);
        let wallet_turn = WALLET_TURN * ORDINARY_BYTES * usize::try_from(turns).unwrap_or(1);
        let has_had_its_turn = |party: Party| {
            let turn = if let Party::Origin(_) = party { WALLET_TURNS_OF_AN_ORIGIN * wallet_turn } else { wallet_turn };
            shares.of(party) >= turn && self.has_company(party, now)
        };
        shares.bytes < GROUP_SIZE * ORDINARY_BYTES
            && !shares.held.contains(&place.lane)
            && !place.parties().any(has_had_its_turn)
    }

    fn has_company(&self, party: Party, now: Instant) -> bool {
        self.other_broker_seen_at.is_some_and(|at| now < at + PRESENCE)
            || match party {
                Party::Origin(origin) => self.origins.has_others_than(origin, now),
                Party::Claimant(_, wallet) | Party::Wallet(wallet) => self.wallets.has_others_than(wallet, now),
            }
    }

    /// A group with these `shares` has kept the writer busy for `took`, until `now`.
    pub(crate) fn note_group(&mut self, shares: &Shares, took: Duration, now: Instant) {
        if (1..=HEAVY_BYTES).contains(&shares.bytes) {
            // It falls at once, and rises slowly.
            self.small_commit = took.min(self.small_commit + self.small_commit / 8 + COMMIT_TIME_OF_A_TURN / 8);
        }
        let beyond_the_commit = took.saturating_sub(self.small_commit).as_micros();
        for (&party, share) in &shares.of_party {
            if share.heavy_bytes > 0 && self.has_company(party, now) {
                let micros = beyond_the_commit * share.heavy_bytes as u128 / shares.bytes as u128;
                self.resting.insert(party, now + Duration::from_micros(micros.try_into().unwrap_or(0)));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLI: Duration = Duration::from_millis(1);

    fn place(lane: u64, address: u8, wallet: u8) -> Place {
        Place { lane, origin: Origin::Client([127, 0, 0, address].into()), wallet: Some([wallet; 20].into()) }
    }

    fn take(line: &mut Line<u64>, now: Instant) -> Vec<u64> {
        line.take(std::iter::empty(), now).into_iter().map(|(_, job)| job).collect()
    }

    #[test]
    fn a_sender_that_is_alone_fills_a_group_in_order() {
        let (mut line, now) = (Line::new(), Instant::now());
        (0..300).for_each(|job| line.join(place(1, 1, 1), job, now));
        assert_eq!(take(&mut line, now), Vec::from_iter(0..256));
        assert_eq!(take(&mut line, now), Vec::from_iter(256..300));
        assert!(line.is_empty());
    }

    #[test]
    fn another_wallet_is_in_the_next_group_however_a_flood_is_spread() {
        type Flood = fn(u64) -> Place;
        let floods: [(Flood, usize); 5] = [
            (|_| place(1, 1, 1), 16),
            (|n| place(n, 1, 1), 16),
            (|n| place(n, 1, 10 + (n % 200) as u8), 64),
            // In the bystander's name, and from many addresses.
            (|n| place(n, 1, 2), 64),
            (|n| place(n, 10 + (n % 20) as u8, 1), 255),
        ];
        for (flood, share) in floods {
            let (mut line, now) = (Line::new(), Instant::now());
            (1..=2000).for_each(|job| line.join(flood(job), job, now));
            line.join(place(0, 2, 2), 0, now);
            let group = take(&mut line, now);
            assert_eq!((group.contains(&0), group.len() - 1), (true, share));
        }
    }

    #[test]
    fn a_lane_keeps_its_order_across_wallets_and_a_wallets_lanes_take_turns() {
        let (mut line, now) = (Line::new(), Instant::now());
        (0..40).for_each(|job| line.join(place(1, 1, if job < 39 { 1 } else { 2 }), job, now));
        line.join(place(2, 1, 1), 100, now);
        let groups = [(); 3].map(|()| take(&mut line, now));
        assert!(groups[0].contains(&100));
        assert_eq!(Vec::from_iter(groups.concat().into_iter().filter(|job| *job < 100)), Vec::from_iter(0..40));
    }

    #[test]
    fn a_lane_that_a_group_had_no_room_for_is_first_in_the_next() {
        let (mut line, now) = (Line::new(), Instant::now());
        (1..=3).for_each(|job| line.join(place(1, 1, 1), job, now));
        [2, 3].into_iter().for_each(|lane| line.join(place(lane, 1, 1), 100 * lane, now));
        let mut group = line.take(std::iter::empty(), now);
        assert_eq!(group.remove(0).1, 1);
        line.put_back(group, &HashSet::from_iter([1]));
        line.join(place(4, 1, 1), 400, now);
        assert_eq!(take(&mut line, now), [200, 300, 2, 400, 3]);
    }

    #[test]
    fn a_heavy_sender_rests_as_long_as_it_took_while_others_are_about() {
        let (mut line, now) = (Line::new(), Instant::now());
        let (heavy, mut shares) = (place(1, 1, 1), Shares::default());
        shares.add(heavy, 1 << 20, true);
        line.join(heavy, 1, now);
        line.note_group(&shares, 40 * MILLI, now);
        assert_eq!(take(&mut line, now), [1], "it is alone");

        line.join(place(2, 2, 2), 2, now);
        assert!(!line.has_room(&shares, heavy, now) && line.has_room(&shares, place(2, 2, 2), now));
        line.note_group(&shares, 40 * MILLI, now);
        line.join(place(3, 3, 1), 3, now);
        assert_eq!(take(&mut line, now + 39 * MILLI), [2], "the wallet rests at every address");
        assert_eq!(take(&mut line, now + 40 * MILLI), [3]);
    }

    #[test]
    fn a_stranger_cannot_make_a_wallet_rest() {
        let (mut line, now) = (Line::new(), Instant::now());
        let mut shares = Shares::default();
        shares.add(place(1, 1, 2), 1 << 20, false);
        [place(3, 3, 3), place(2, 2, 2)].into_iter().for_each(|place| line.join(place, place.lane, now));
        line.note_group(&shares, 40 * MILLI, now);
        assert_eq!(take(&mut line, now), [3, 2]);
    }

    #[test]
    fn turns_are_longer_where_a_commit_is_slow() {
        let (mut line, now) = (Line::new(), Instant::now());
        let mut small = Shares::default();
        small.add(place(2, 2, 2), 5000, true);
        (0..100).for_each(|_| line.note_group(&small, 10 * MILLI, now));
        line.join(place(2, 2, 2), 0, now);
        (1..=300).for_each(|job| line.join(place(1, 1, 1), job, now));
        assert_eq!(take(&mut line, now).len(), 1 + 5 * 16);
    }
}
