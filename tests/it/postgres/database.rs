//! What is particular to PostgreSQL.

use crate::{payments::apps::table, support::*};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn the_tables_can_be_queried_and_guard_themselves() {
    let storage = Storage::postgres();
    let (broker, database) = (Embedded::start(&storage, "").await, storage.database.as_ref().unwrap());
    let user = broker.user().await;
    user.bot.transfer(Transfer::new(anyone(), amount("0.25"), "usdc")).await.unwrap();
    let balance = format!("SELECT amount FROM balances WHERE wallet = '{}'", user.address());
    assert_eq!(database.sql(&balance).await.unwrap().unwrap(), "999.75");
    assert_eq!(
        database.sql("SELECT sum(amount) FROM transactions WHERE tx_type = 'transfer'").await.unwrap().unwrap(),
        "0.25"
    );
    let overdraft = database.sql("UPDATE balances SET amount = amount - 1").await.unwrap_err();
    assert_eq!(overdraft.code(), Some(&tokio_postgres::error::SqlState::CHECK_VIOLATION));

    broker.time.advance(Duration::from_secs(600));
    broker.credit(user.address(), 1, "usdc").await;
    let leftovers = "SELECT (SELECT count(*) FROM replay_markers) + (SELECT count(*) FROM challenges)";
    eventually("the sweep", async || database.sql(leftovers).await.unwrap().unwrap() == "0").await;

    database.sql("INSERT INTO valetkey_migrations (version) VALUES (99)").await.unwrap();
    assert_says(failure_of(&mut storage.command("serve", "")), "format version 99");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn an_unconfirmed_commit_is_said_to_be_unknown_and_a_resend_settles_it() {
    let storage = Storage::postgres();
    let (broker, database) = (Embedded::start(&storage, "").await, storage.database.as_ref().unwrap());
    let (user, order) = (broker.user().await, Transfer::new(anyone(), 7, "usdc"));
    let (mut nitro, proof) =
        (broker.nitro_as(&user).await, user.client.prove(&order, user.address(), &[&user.key]).unwrap());

    database.await_standby("absent").await;
    assert_eq!(reason(user.client.submit(&order, &proof).await), Reason::OutcomeUnknown);
    database.await_standby("").await;

    assert_eq!(nitro.push("tr").await["transactions"][0]["amount"], "7");
    assert_eq!(reason(user.client.submit(&order, &proof).await), Reason::Replayed);
    assert_eq!(user.balance().await, 993.into());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_migrated_ledger_carries_on_where_it_stopped() {
    let target = Storage::postgres();
    let source = Storage { database: None, ..target.clone() };
    let broker = Process::start(&source, "").await;
    let (user, other, order) = (broker.user().await, broker.user().await, Transfer::new(anyone(), 30, "usdc"));
    let proof = user.client.prove(&order, user.address(), &[&user.key]).unwrap();
    user.client.submit(&order, &proof).await.unwrap();
    user.bot.call(&table(&[&user, &other], 1, &[5, 0])).await.unwrap();
    let history = user.bot.transactions(&GetLedgerTransactions::default()).await.unwrap();
    assert_says(failure_of(&mut target.command("migrate", "")), "in use");
    broker.kill();

    assert_says(output_of(&mut target.command("migrate", "")), "usdc: 2000 issued, 2000 held, 35 used by keys");
    assert_says(failure_of(&mut target.command("migrate", "")), "must be empty");
    let moved = failure_of(&mut source.command("serve", ""));
    assert_says(&moved, &format!("migrated to postgres://127.0.0.1:{}/", target.database.as_ref().unwrap().port()));
    assert_says(moved, &format!("delete {}", source.ledger_file("migrated").display()));
    let elsewhere = Storage { database: Storage::postgres().database, ..source.clone() };
    assert_says(failure_of(&mut elsewhere.command("migrate", "")), "was migrated to");
    output_of(&mut source.command("verify", ""));
    target.database.as_ref().unwrap().sql("UPDATE ledger SET is_importing = true").await.unwrap();
    assert_says(failure_of(&mut target.command("serve", "")), "did not finish");
    output_of(&mut target.command("migrate", ""));

    let broker = Process::start(&target, "").await;
    let user = user.on(&broker).await;
    user.client.resume(&user.token).await.unwrap();
    assert_eq!(user.bot.transactions(&GetLedgerTransactions::default()).await.unwrap(), history);
    assert_eq!(reason(user.client.submit(&order, &proof).await), Reason::Replayed);
    assert_eq!(refusal(user.pay(66).await).details.available, Some(65.into()));

    broker.kill();
    std::fs::remove_file(source.ledger_file("migrated")).unwrap();
    Process::start(&source, "").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_broker_stops_serving_a_database_that_has_lost_changes() {
    let storage = Storage::postgres();
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    storage.database.as_ref().unwrap().sql("UPDATE ledger SET next = next - 1").await.unwrap();
    eventually("it notices", async || broker.get("/health").0 == 503).await;
    assert_says(refusal(user.pay(1).await).message, "lost changes");
}
