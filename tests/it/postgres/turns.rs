//! How brokers commit to PostgreSQL: on what they know, in one statement, and in turn.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use futures_util::future::{join_all, try_join_all};
use valetkey_client::Error;
use valetkey_ledger::{Debit, LedgerHook};
use valetkey_server::Server;

use crate::{payments::apps::table, support::*};

const APPEND: &str = "CALL valetkey_append(";
const LOAD: &str = "SELECT valetkey_load(";

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_payment_a_login_and_a_list_of_keys_each_ask_about_the_ledger_once() {
    let storage = Storage::postgres();
    let relay = Relay::before(storage.database.as_ref().unwrap()).await;
    let broker = Process::start(&storage.at(relay.url()), "").await;
    let user = broker.user().await;
    user.pay(1).await.unwrap();
    user.bot.session_keys().await.unwrap();

    let order = Transfer::new(anyone(), 1, "usdc").with_reference("fresh");
    assert_eq!(relay.count([APPEND], async { user.bot.transfer(order).await.unwrap() }).await, [1]);
    // Housekeeping loads a record too, but no key.
    let of_keys = [r#""Keyring""#, r#""Grant""#, r#""SessionKey""#];
    assert_eq!(relay.count(of_keys, async { user.bot.session_keys().await.unwrap() }).await, [1, 1, 1]);
    let [loads] = relay.count([LOAD], join_all((0..50).map(|_| user.bot.session_keys()))).await;
    assert!((50..100).contains(&loads), "{loads}");
    let login = async { broker.grant(&SecretKey::random(), |policy| policy.allow("1", "usdc")).await };
    assert_eq!(relay.count([APPEND], login).await, [1]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn what_a_new_broker_assumes_is_checked_before_it_counts() {
    let storage = Storage::postgres();
    let first = Process::start(&storage, "").await;
    let (user, shop) = (first.user().await, first.user().await);
    let (plain, named) =
        (Transfer::new(anyone(), 1, "usdc"), Transfer::new(anyone(), 2, "usdc").with_reference("once"));
    let proof = user.client.prove(&plain, user.address(), &[&user.key]).unwrap();
    user.client.submit(&plain, &proof).await.unwrap();
    let paid = user.bot.transfer(named.clone()).await.unwrap();

    let second = Process::start(&storage, "").await;
    let user = user.on(&second).await;
    // After this, each request below rests on one kind of wrong assumption alone.
    user.bot.transfer(Transfer::new(plain.destination.unwrap(), 4, "usdc")).await.unwrap();
    assert_eq!(reason(user.client.submit(&plain, &proof).await), Reason::Replayed);
    assert_eq!(user.bot.transfer(named).await.unwrap(), paid);
    user.bot.transfer(Transfer::new(shop.address(), 8, "usdc")).await.unwrap();
    assert_eq!((user.balance().await, shop.balance().await), (985.into(), 1008.into()));
    output_of(&mut storage.command("verify", ""));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_busy_broker_starves_no_other() {
    let storage = Storage::postgres();
    let start = || Process::start(&storage, "limits.rate_limits = false");
    let (busy, quiet) = tokio::join!(start(), start());
    let (user, other) = (busy.user_with(|it| it.allow("1000000", "usdc")).await, quiet.user().await);
    busy.credit(user.address(), 999_000, "usdc").await;
    let relay = Relay::before(storage.database.as_ref().unwrap()).await;
    let far = Process::start(&storage.at(relay.url()), "").await;
    let far_user = other.on(&far).await;
    far_user.pay(1).await.unwrap();

    let load = Load::start(&[&busy], &user, anyone()).await;
    load.let_pay(20).await;
    let pay = async {
        for _ in 0..20 {
            tokio::try_join!(other.pay(1), far_user.pay(1)).unwrap();
        }
    };
    // Each sending of changes has their method's name in an array, after its length.
    let [attempts] = relay.count(["\0\0\0\x08transfer"], pay).await;
    assert!((20..=60).contains(&attempts), "{attempts}");
    assert!(load.stop().await.in_doubt.is_empty());
    assert_eq!(other.used().await, 41.into());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_broker_that_freezes_holds_no_lock_and_loses_its_turn() {
    let storage = Storage::postgres();
    let start = || Process::start(&storage, "limits.rate_limits = false");
    let ((east, west), database) = (tokio::join!(start(), start()), storage.database.as_ref().unwrap());
    let (user, other) = (east.user_with(|it| it.allow("1000", "usdc")).await, east.user().await);
    let load = Load::start(&[&west], &user, anyone()).await;
    for round in 0..5_u64 {
        load.let_pay(5).await;
        west.signal("STOP");
        // A long answer for it to read when it thaws, and is frozen again.
        let open = async |nonce: u64| {
            let mut open =
                CreateAppSession { session_data: Some("x".repeat(30_000)), ..table(&[&other, &user], 1, &[0]) };
            open.definition.nonce = round * 100 + nonce;
            other.bot.call(&open).await
        };
        try_join_all((1..=20).map(open)).await.unwrap();
        west.signal("CONT");
    }
    let made = load.stop().await.settle(&user.client).await;
    assert_eq!(user.used().await, made.into());

    database
        .sql("UPDATE ledger SET line = '{1, 2}', turns_ms = '{200, 200}', turn_began_ms = valetkey_clock()")
        .await
        .unwrap();
    other.pay(1).await.unwrap();
    assert_eq!(database.value("SELECT line FROM ledger").await, "{}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_commit_that_is_held_up_on_its_way_does_not_take_effect_much_later() {
    let storage = Storage::postgres();
    let database = storage.database.as_ref().unwrap();
    let relay = Relay::before(database).await;
    let broker = Process::start(&storage.at(relay.url()), "").await;
    let user = broker.user().await;
    user.pay(1).await.unwrap();

    relay.hold(Some(APPEND));
    // It is the database's clock that must pass the commit's deadline.
    let deadline = async {
        relay.next_sending(APPEND).await;
        database.value("SELECT clock_timestamp() + interval '10 seconds'").await
    };
    let (deadline, outcome) = tokio::join!(deadline, user.pay(2));
    assert!(matches!(outcome, Err(Error::InDoubt { .. })));
    let is_late = format!("SELECT clock_timestamp() > '{deadline}'");
    eventually("the commit is too late", async || database.value(&is_late).await == "t").await;
    relay.hold(None);
    let has_arrived =
        "SELECT line <> '{}' OR (SELECT max(amount) = 2 FROM transactions WHERE tx_type = 'transfer') FROM ledger";
    eventually("it arrives", async || database.value(has_arrived).await == "t").await;
    assert_eq!(user.balance().await, 999.into());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_commit_that_is_ended_before_it_writes_is_not_in_doubt() {
    let storage = Storage::postgres();
    let (broker, database) = (Process::start(&storage, "").await, storage.database.as_ref().unwrap());
    let user = broker.user().await;
    let _locker = database.begin("SELECT FROM ledger FOR UPDATE").await;
    let end = "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
    let (outcome, ()) = tokio::join!(user.pay(1), eventually("it waits", async || database.value(end).await == "1"));
    assert_eq!(reason(outcome), Reason::Unavailable);
}

struct Counter(Arc<AtomicUsize>);

impl LedgerHook for Counter {
    fn check(&self, _: &Debit) -> valetkey_protocol::Result<()> {
        self.0.fetch_add(1, Ordering::SeqCst);
        Ok(())
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_hook_is_not_asked_twice_because_its_broker_was_behind() {
    let (storage, asked) = (Storage::postgres(), Arc::new(AtomicUsize::new(0)));
    let other = Process::start(&storage, "").await;
    let (user, shop, order) = (other.user().await, other.user().await, Transfer::new(anyone(), 1, "usdc"));
    let proof = user.client.prove(&order, user.address(), &[&user.key]).unwrap();
    user.client.submit(&order, &proof).await.unwrap();

    let builder = Server::builder(storage.config("")).broker_key(storage.key.clone()).hook(Counter(asked.clone()));
    let server = builder.admin_token(valetkey_protocol::AdminToken::new(ADMIN_TOKEN)).start().await.unwrap();
    let broker =
        Broker { address: server.address(), admin_address: server.admin_address(), clock: other.clock.clone() };
    let here = user.on(&broker).await;
    for round in 0..10 {
        let paid = Transfer::new(anyone(), 1, "usdc").with_reference(&format!("order {round}"));
        user.bot.transfer(paid.clone()).await.unwrap();
        // The repeat needs an entry that this broker does not have at hand.
        tokio::try_join!(here.bot.transfer(Transfer::new(shop.address(), 1, "usdc")), here.bot.transfer(paid)).unwrap();
    }
    assert_eq!(reason(here.client.submit(&order, &proof).await), Reason::Replayed);
    assert_eq!(asked.load(Ordering::SeqCst), 10);

    // Each one's tag depends on the entry before it.
    let wallets: Vec<_> = (0..30).map(|_| SecretKey::random()).collect();
    let newcomers = join_all(wallets.iter().map(|wallet| broker.grant(wallet, |policy| policy))).await;
    assert_eq!(newcomers[29].owner.user_tag().await.unwrap().len(), 6);
    server.stop().await;
}
