//! Several broker processes on one database.

use futures_util::future::{join_all, try_join_all};

use crate::{
    payments::apps::{split, table, update},
    support::*,
};

/// They start at the same moment, on an empty database.
async fn brokers<const N: usize>(storage: &Storage) -> [Process; N] {
    join_all((0..N).map(|_| Process::start(storage, ""))).await.try_into().ok().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn challenges_tokens_and_revocations_are_shared() {
    let storage = Storage::postgres();
    let [east, west, north] = brokers(&storage).await;
    let wallet = SecretKey::random();
    let policy = east.policy(wallet.address(), anyone());
    let challenge = east.client().await.call(&policy).await.unwrap().challenge_message.to_string();
    let answer =
        AuthVerify { signature: Some(wallet.sign(&policy.digest(&challenge))), challenge: Some(challenge), jwt: None };
    let (here, there) = (west.client().await, north.client().await);
    let outcomes = join_all([here.call(&answer), there.call(&answer)]).await;
    let [session] = <[_; 1]>::try_from(outcomes.into_iter().flatten().collect::<Vec<_>>()).unwrap();

    let reader = east.client().await;
    reader.resume(&session.jwt_token.unwrap()).await.unwrap();
    north.admin().revoke(wallet.address(), None).await.unwrap();
    assert_eq!(reason(reader.call(&GetKeyDetails::default()).await), Reason::SessionRevoked);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn crossing_transfers_all_succeed_and_are_pushed_in_order() {
    let storage = Storage::postgres();
    let [east, west] = brokers(&storage).await;
    let (first, second) = (east.user().await, west.user().await);
    let mut nitro = east.nitro_as(&second).await;
    // Notifications are lost from here on, until the listeners have reconnected.
    let listeners = "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE query LIKE 'LISTEN%'";
    assert_eq!(storage.database.as_ref().unwrap().sql(listeners).await.unwrap().unwrap(), "2");

    let pairs = [(&first, &second), (&second, &first)].into_iter().cycle().take(200);
    let paid =
        try_join_all(pairs.map(|(from, to)| from.bot.transfer(Transfer::new(to.address(), 1, "usdc")))).await.unwrap();
    let mut ids: Vec<_> = paid.iter().map(|transactions| transactions[0].id).collect();
    ids.sort_unstable();
    for id in ids {
        assert_eq!(nitro.push("tr").await["transactions"][0]["id"], id);
    }
    assert_eq!((first.balance().await, second.balance().await), (1000.into(), 1000.into()));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn two_brokers_race_one_key_and_one_is_killed() {
    let storage = Storage::postgres();
    let [east, west] = brokers(&storage).await;
    let user = east.user_with(|policy| policy.allow("600", "usdc")).await;
    let load = Load::start(&[&east, &west], &user, anyone()).await;
    load.let_pay(100).await;
    west.kill();
    assert_eq!(load.run_out().await.settle(&user.client).await, 600);
    assert_eq!((user.used().await, user.balance().await), (600.into(), 400.into()));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn the_database_crashes_under_load_and_the_brokers_recover() {
    let storage = Storage::postgres();
    let ([east, west], database) = (brokers(&storage).await, storage.database.as_ref().unwrap());
    let user = east.user_with(|policy| policy.allow("1000000", "usdc")).await;
    east.credit(user.address(), 999_000, "usdc").await;
    let load = Load::start(&[&east, &west], &user, anyone()).await;
    for _ in 0..2 {
        load.let_pay(50).await;
        database.crash();
        let (status, body) = west.get("/health");
        assert_eq!(status, 503);
        assert_says(body, "database is away");
        let refused = refusal(user.pay(1).await);
        assert_eq!((refused.reason, refused.details.retry_after_ms), (Reason::Unavailable, Some(1000)));
        database.start();
    }
    load.let_pay(50).await;
    let made = load.stop().await.settle(&user.client).await;
    assert_eq!((user.used().await, user.balance().await), (made.into(), (1_000_000 - made).into()));
    assert_eq!(west.get("/health").0, 200);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_broker_that_has_not_seen_a_large_session_pushes_it_in_order() {
    let storage = Storage::postgres();
    let east = Process::start(&storage, "").await;
    let (user, other) = (east.user().await, east.user().await);
    let open = CreateAppSession { session_data: Some("x".repeat(4096)), ..table(&[&user, &other], 1, &[1]) };
    let id = user.bot.call(&open).await.unwrap().app_session_id;
    let submit = async |version| user.bot.call(&update(id, Intent::Operate, version, split(&[&user], &[1]))).await;

    let west = Process::start(&storage, "").await;
    let mut nitro = west.nitro_as(&user).await;
    west.signal("STOP");
    for version in 2..=4 {
        submit(version).await.unwrap();
    }
    west.signal("CONT");
    for version in 4..=6 {
        assert_eq!(nitro.push("asu").await["app_session"]["version"], version);
        submit(version + 1).await.unwrap();
    }
}
