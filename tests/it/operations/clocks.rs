//! A wrong system clock does no lasting harm.

use std::sync::Arc;

use valetkey_protocol::{ManualClock, SystemClock};

use crate::support::*;

const YEAR_SECS: i64 = 365 * 86_400;

on_each_store!(a_jump_forward_that_is_undone_leaves_no_trace);

async fn a_jump_forward_that_is_undone_leaves_no_trace(storage: Storage) {
    let broker = Process::spawn(&mut storage.faulty_server()).await;
    let (user, shop) = (broker.user().await, broker.user().await);
    let order = CreateHold::new(shop.address(), 5, "usdc", "order", broker.clock.now().plus(HOUR / 2));
    let hold = user.bot.create_hold(&order).await.unwrap().id;

    storage.set_fault("clock-wrong", YEAR_SECS);
    let refused = refusal(user.pay(1).await);
    assert_eq!((refused.reason, refused.details.retry_after_ms), (Reason::Unavailable, Some(1000)));
    let (status, cause) = broker.get("/health");
    assert!(status == 503 && cause.contains("clock"), "{cause}");
    assert_eq!(user.key_info().await.status, KeyStatus::Active);

    storage.set_fault("clock-wrong", 0);
    user.pay(1).await.unwrap();
    shop.owner.settle_hold(hold, 5).await.unwrap();
    assert_eq!(broker.get("/health"), (200, r#"{"status":"ok"}"#.into()));
    assert_eq!(broker.log().matches("changes are refused").count(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sleep_is_believed_at_once_and_a_jump_after_a_minute() {
    let storage = Storage::sled();
    let broker = Process::spawn(&mut storage.faulty_server()).await;
    let ahead_by = |secs: u64| Broker {
        clock: Arc::new(ManualClock::new(SystemClock.now().plus(Duration::from_secs(secs)))),
        ..Broker::clone(&broker)
    };
    storage.set_fault("slept", 9000);
    ahead_by(9000).user().await.pay(1).await.unwrap();

    storage.set_fault("clock-wrong", 5000);
    for slept in [9000, 9030] {
        storage.set_fault("slept", slept);
        assert_says(broker.get("/health").1, "believed only once that has lasted a minute");
    }
    storage.set_fault("slept", 9061);
    ahead_by(14_061).user().await.pay(1).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn while_the_clock_is_behind_keys_expire_and_wallets_pay() {
    let storage = Storage::sled();
    let mut broker = Process::spawn(&mut storage.faulty_server()).await;
    let user = broker.user_with(|policy| Policy { expires_at: broker.clock.now().as_secs() + 20, ..policy }).await;
    let paid = frame(&broker.request("transfer", payment("1")), &[&user.wallet]);
    broker.nitro().await.exchange(&paid).await;
    storage.set_fault("clock-wrong", -3600);
    storage.set_fault("slept", 25);

    for _ in 0..2 {
        let user = user.on(&broker).await;
        assert_eq!(reason(user.pay(1).await), Reason::SessionExpired);
        assert_eq!(reason(user.client.resume(&user.token).await), Reason::SessionExpired);
        assert_refused(&broker.nitro().await.exchange(&paid).await, "replayed", &[]);
        user.owner.transfer(Transfer::new(anyone(), 1, "usdc")).await.unwrap();
        let (status, body) = broker.get("/health");
        assert!(status == 200 && body.contains("the clock is behind"), "{body}");
        assert_says(broker.log(), "the clock is behind");
        broker.kill();
        broker = Process::spawn(&mut storage.faulty_server()).await;
    }

    // One client's word for the ledger's time does not stand for good.
    user.on(&broker).await.owner.transfer(Transfer::new(anyone(), 1, "usdc")).await.unwrap();
    storage.set_fault("slept", 400);
    assert_says(broker.get("/health").1, "time_ahead");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_broker_whose_clock_the_database_contradicts_changes_nothing() {
    let storage = Storage::postgres();
    let sound = Process::start(&storage, "").await;
    let user = sound.user().await;
    for wrong_by in [YEAR_SECS, -3600] {
        storage.set_fault("clock-wrong", wrong_by);
        let astray = Process::spawn(&mut storage.faulty_server()).await;
        assert_says(refusal(astray.admin().credit(anyone(), 1, "usdc", "a").await).message, "its database's differ");
        assert_eq!(reason(astray.admin().call(&AdminResetTime::default()).await), Reason::Unavailable);
        assert_eq!(astray.get("/health").0, 503);
        user.pay(1).await.unwrap();

        storage.set_fault("clock-wrong", 0);
        user.on(&astray).await.pay(1).await.unwrap();
    }
}
