//! The store's own contract, the same on every backend.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::{Arc, Mutex},
};

use futures_util::future::try_join_all;
use uuid::Uuid;
use valetkey_ledger::{Admin, Archive, Entry, GrantKey, List, Overlay, State};
use valetkey_protocol::{AdminToken, SystemClock};
use valetkey_store::{Challenge, Observer, Setup, Store};

use crate::support::*;

on_each_store!(
    a_reopened_store_holds_exactly_what_its_journal_says,
    a_command_takes_effect_even_if_nobody_waits,
    a_flood_of_challenges_costs_only_its_own_source,
);

#[derive(Default)]
struct Recorder(Mutex<Vec<Arc<Entry>>>);

impl Observer for Recorder {
    fn on_entry(&self, entry: &Arc<Entry>) {
        self.0.lock().unwrap().push(entry.clone());
    }
}

async fn open(storage: &Storage, settings: &str, observer: Arc<dyn Observer>) -> Store {
    let config = storage.config(settings);
    let rules = Arc::new(config.rules(storage.key.address()));
    Store::open(&config.location(), Setup { rules, clock: Arc::new(SystemClock), observer }).await.unwrap()
}

fn credit(wallet: Address, reference: String) -> Admin<AdminCredit> {
    let params = AdminCredit { wallet, asset: "usdc".into(), amount: amount("0.25"), reference };
    Admin { operator: AdminToken::new(ADMIN_TOKEN).admit(ADMIN_TOKEN).unwrap(), params }
}

fn grant(wallet: &SecretKey, application: &str, now: Timestamp) -> GrantKey {
    // Long enough to be stored in pieces, and with text that SQL and JSON dislike.
    let scope = "\0'\"\\u0000\u{ffff}0é".repeat(400);
    let (policy, challenge) = (Policy::new(wallet.address(), anyone(), application, now.plus(HOUR)), Uuid::new_v4());
    let policy = policy.with_scope(&scope).allow("1.5", "eth");
    let signature = wallet.sign(&policy.digest(&challenge.to_string()));
    GrantKey { signed: policy.verify(challenge, signature).unwrap(), challenge_expires_at: now.plus(HOUR) }
}

/// Compares everything that `store` can be asked with the same entries applied in memory.
async fn assert_holds(store: &Store, entries: &[Arc<Entry>]) {
    let mut expected = Overlay::default();
    entries.iter().for_each(|entry| expected.apply(entry));
    let expected = Arc::new(expected);
    let comparison = store.read(move |archive, _| {
        for (key, record) in &expected.effect.records {
            assert_eq!(archive.record(key)?.as_ref(), Some(record));
        }
        for id in expected.entries.keys().step_by(37).copied().chain([0, u64::from(u32::MAX)]) {
            assert_eq!(archive.entry(id)?, expected.entry(id)?);
        }
        for marker in &expected.markers {
            assert!(archive.is_marked(marker)?);
        }
        let lists: Vec<List> = expected.effect.lists.keys().cloned().collect();
        for lists in lists.chunks(3).take(40).chain([&[List::ExpiringGrants][..]]) {
            for (offset, sort) in
                [0, 7, 450, usize::MAX].into_iter().flat_map(|offset| Sort::ALL.iter().map(move |sort| (offset, *sort)))
            {
                let page = Page { offset, limit: 100, sort };
                assert_eq!(archive.list(lists, page)?, expected.list(lists, page)?, "{lists:?} {page:?}");
            }
        }
        Ok(())
    });
    comparison.await.unwrap();
}

async fn a_reopened_store_holds_exactly_what_its_journal_says(storage: Storage) {
    let (recorder, wallet) = (Arc::new(Recorder::default()), SecretKey::random());
    for round in 0..2 {
        let store = open(&storage, "", recorder.clone()).await;
        try_join_all((0..600).map(|n| store.execute(credit(wallet.address(), format!("{round}\0{n}"))))).await.unwrap();
        try_join_all((0..250).map(|n| store.execute(grant(&wallet, &format!("app {}", n % 20), store.now()))))
            .await
            .unwrap();
        let entries = recorder.0.lock().unwrap().clone();
        assert_eq!(entries.len(), 850 * (round + 1));
        assert!(entries.array_windows().all(|[earlier, later]| earlier.next == later.number));
        assert_holds(&store, &entries).await;
        store.close().await;

        let store = open(&storage, "", Arc::new(())).await;
        assert_holds(&store, &entries).await;
        store.close().await;
    }
    let index = storage.data_dir().join("ledger/index");
    if storage.database.is_none() {
        assert!(!index.with_extension("damaged").exists(), "a sound index was taken for a damaged one");
        std::fs::remove_dir_all(index).unwrap();
        let entries = recorder.0.lock().unwrap().clone();
        assert_holds(&open(&storage, "", Arc::new(())).await, &entries).await;
    }
}

async fn a_command_takes_effect_even_if_nobody_waits(storage: Storage) {
    let recorder = Arc::new(Recorder::default());
    let store = open(&storage, "", recorder.clone()).await;
    drop(store.enqueue(credit(anyone(), "abandoned".into())).await.unwrap());
    store.close().await;
    assert_eq!(store.execute(credit(anyone(), "late".into())).await.unwrap_err().reason, Reason::Unavailable);

    let entries = recorder.0.lock().unwrap().clone();
    assert_eq!(entries.len(), 1);
    assert_holds(&open(&storage, "", Arc::new(())).await, &entries).await;
}

async fn a_flood_of_challenges_costs_only_its_own_source(storage: Storage) {
    let store = open(&storage, "limits.challenge_bytes = 10000", Arc::new(())).await;
    let (challenges, now) = (store.challenges(), store.now());
    let issue = async |source: u8, age: u64| {
        let (id, source) = (Uuid::new_v4(), IpAddr::from(Ipv4Addr::new(127, 0, 0, source)));
        let challenge = Challenge {
            source,
            expires_at: now.plus(HOUR).plus(Duration::from_millis(age)),
            payload: Some(vec![7; 744]),
        };
        challenges.issue(id, challenge.clone()).await.unwrap();
        (id, challenge)
    };
    let (id, honest) = issue(1, 0).await;
    for age in 1..100 {
        issue(2, age).await;
    }
    challenges.sweep(now).await.unwrap();
    assert_eq!(challenges.pending(now).await.unwrap(), 10);
    assert_eq!(challenges.get(id).await.unwrap(), Some(honest));
}
