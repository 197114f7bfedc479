//! The refusals of keys that have been counted and not yet written, in bounded memory.

use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use valetkey_ledger::{internal::Blame, records::KeyRefusals};
use valetkey_protocol::{Address, Timestamp};

/// Between two entries for one wallet.
const INTERVAL: Duration = Duration::from_secs(10);
const KEYS_IN_AN_ENTRY: usize = 2048;
/// Each request is remembered until it is stale, and each key until it is written.
const MOST_REMEMBERED: usize = 1 << 18;
/// A key takes about as much room as this many requests.
const WEIGHT_OF_A_KEY: usize = 4;
/// Beyond this many requests a key can use only half of the room, so that a flood does not hide another key's trouble.
const FEW_REQUESTS: usize = 64;

#[derive(Debug, Default)]
pub(crate) struct Tallies(Mutex<Counts>);

#[derive(Debug, Default)]
struct Counts {
    wallets: HashMap<Address, WalletTally>,
    remembered: usize,
}

#[derive(Debug, Default)]
struct WalletTally {
    keys: HashMap<u64, KeyTally>,
    written_at: Option<Timestamp>,
}

#[derive(Debug, Default)]
struct KeyTally {
    unwritten: Option<KeyRefusals>,
    /// The start of each request's digest, and until when that is fresh.
    requests: HashMap<u64, Timestamp>,
}

impl Tallies {
    pub(crate) fn count(&self, Blame { refusal, digest, fresh_until }: Blame) {
        let mut counts = self.0.lock();
        let known = counts.wallets.get(&refusal.wallet).and_then(|wallet| wallet.keys.get(&refusal.grant_id));
        let is_flooding = known.is_some_and(|key| key.requests.len() >= FEW_REQUESTS);
        if counts.remembered >= if is_flooding { MOST_REMEMBERED / 2 } else { MOST_REMEMBERED } {
            return;
        }
        counts.remembered += if known.is_some() { 0 } else { WEIGHT_OF_A_KEY };

        let key = counts.key_of(&refusal);
        let request = u64::from_be_bytes(digest.first_chunk().copied().unwrap_or_default());
        if key.requests.insert(request, fresh_until).is_none() {
            key.add(refusal);
            counts.remembered += 1;
        }
    }

    /// Gives an entry's worth for each wallet whose turn it is, and forgets what is no longer needed.
    pub(crate) fn take_due(&self, now: Timestamp) -> Vec<(Address, Vec<KeyRefusals>)> {
        let mut counts = self.0.lock();
        let mut due = Vec::new();
        counts.wallets.retain(|&address, wallet| {
            // The ledger's time may have been set back.
            wallet.written_at.take_if(|at| now.since(*at).max(at.since(now)) >= INTERVAL);
            if wallet.written_at.is_none() {
                let gathered = wallet.take_unwritten();
                wallet.written_at = (!gathered.is_empty()).then_some(now);
                due.extend(wallet.written_at.map(|_| (address, gathered)));
            }
            wallet.keys.retain(|_, key| key.forget_stale(now));
            wallet.keys.shrink_to_fit();
            wallet.written_at.is_some() || !wallet.keys.is_empty()
        });
        let keys = counts.wallets.values().flat_map(|wallet| wallet.keys.values());
        counts.remembered = keys.map(|key| WEIGHT_OF_A_KEY + key.requests.len()).sum();
        due
    }

    /// Gives all that has not been written, whatever the time.
    pub(crate) fn take_all(&self) -> Vec<(Address, Vec<KeyRefusals>)> {
        let mut counts = self.0.lock();
        let all = counts.wallets.iter_mut().map(|(&address, wallet)| (address, wallet.take_unwritten()));
        all.filter(|(_, gathered)| !gathered.is_empty()).collect()
    }

    /// For those that were taken, and certainly not written.
    pub(crate) fn put_back(&self, gathered: Vec<KeyRefusals>) {
        let mut counts = self.0.lock();
        gathered.into_iter().for_each(|refusals| counts.key_of(&refusals).add(refusals));
    }
}

impl Counts {
    fn key_of(&mut self, refusals: &KeyRefusals) -> &mut KeyTally {
        self.wallets.entry(refusals.wallet).or_default().keys.entry(refusals.grant_id).or_default()
    }
}

impl WalletTally {
    fn take_unwritten(&mut self) -> Vec<KeyRefusals> {
        self.keys.values_mut().filter_map(|key| key.unwritten.take()).take(KEYS_IN_AN_ENTRY).collect()
    }
}

impl KeyTally {
    fn add(&mut self, more: KeyRefusals) {
        self.unwritten = Some(self.unwritten.map_or(more, |earlier| earlier.and(more)));
    }

    /// Says whether anything is left.
    fn forget_stale(&mut self, now: Timestamp) -> bool {
        self.requests.retain(|_, fresh_until| now <= *fresh_until);
        self.requests.shrink_to_fit();
        self.unwritten.is_some() || !self.requests.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use valetkey_protocol::Digest;

    use super::*;

    const START: Timestamp = Timestamp::from_secs(1_800_000_000);

    fn blame(key: u8, request: usize) -> Blame {
        let wallet = Address::from([key; 20]);
        let refusal = json!({ "grant_id": key, "wallet": wallet, "count": 1, "reason": "scope_denied", "at": START });
        let digest = Digest::right_padding_from(&request.to_be_bytes());
        Blame { refusal: serde_json::from_value(refusal).unwrap(), digest, fresh_until: START.plus(6 * INTERVAL) }
    }

    fn taken(tallies: &Tallies, secs: u64) -> Vec<(u64, u64)> {
        let due = tallies.take_due(START.plus(Duration::from_secs(secs)));
        let mut counts: Vec<_> = due.into_iter().flat_map(|(_, keys)| keys).map(|it| (it.grant_id, it.count)).collect();
        counts.sort_unstable();
        counts
    }

    #[test]
    fn a_request_counts_once_and_a_wallet_is_written_once_in_ten_seconds() {
        let tallies = Tallies::default();
        [1, 2, 1].into_iter().for_each(|request| tallies.count(blame(1, request)));
        assert_eq!(taken(&tallies, 0), [(1, 2)]);
        [2, 3].into_iter().for_each(|request| tallies.count(blame(1, request)));
        tallies.count(blame(2, 3));
        assert_eq!(taken(&tallies, 9), [(2, 1)]);
        assert_eq!(taken(&tallies, 10), [(1, 1)]);
        assert_eq!(taken(&tallies, 61), []);
        assert!(tallies.0.lock().wallets.is_empty());
    }

    #[test]
    fn a_flood_is_bounded_and_leaves_room_for_other_keys() {
        let tallies = Tallies::default();
        (0..MOST_REMEMBERED).for_each(|request| tallies.count(blame(1, request)));
        (0..50).for_each(|request| tallies.count(blame(2, request)));
        assert_eq!(taken(&tallies, 0), [(1, (MOST_REMEMBERED / 2 - WEIGHT_OF_A_KEY) as u64), (2, 50)]);
    }
}
