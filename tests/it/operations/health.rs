//! `/health` and `/metrics` tell the truth.

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::*;

on_each_store!(metrics_show_the_journal_and_the_money);

/// `/health` fails with `cause`, which the log has once, until `cure` has been awaited.
async fn assert_ill_until(broker: &Process, cause: &str, cure: impl Future) {
    for _ in 0..2 {
        eventually(cause, async || matches!(broker.get("/health"), (503, body) if body.contains(cause))).await;
    }
    assert_eq!(broker.log().matches(cause).count(), 1, "{}", broker.log());
    cure.await;
    eventually("it heals", async || broker.get("/health").0 == 200).await;
    broker.user().await.pay(1).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_standby_that_is_down_is_reported_with_no_client_about() {
    let storage = Storage::postgres();
    let (broker, database) = (Process::start(&storage, "").await, storage.database.as_ref().unwrap());
    database.await_standby("absent").await;
    assert_ill_until(&broker, "synchronous standby", database.await_standby("")).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_lock_that_is_stuck_is_reported() {
    let storage = Storage::postgres();
    let broker = Process::start(&storage, "").await;
    let session = storage.database.as_ref().unwrap().begin("SELECT FROM ledger FOR UPDATE").await;
    assert_ill_until(&broker, "keeps the ledger's lock", session.batch_execute("ROLLBACK")).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn an_entry_that_cannot_be_followed_is_reported() {
    let storage = Storage::postgres();
    let (east, west) = (Process::start(&storage, "").await, Process::start(&storage, "").await);
    west.signal("STOP");
    east.user().await;
    let backup = storage.back_up();
    storage.database.as_ref().unwrap().sql("UPDATE journal SET entry = 'rot' WHERE number = 2").await.unwrap();
    west.signal("CONT");
    let repair = async { output_of(storage.command("repair", "").arg("--from").arg(backup)) };
    assert_ill_until(&west, "journal entry 2 is damaged", repair).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_table_that_takes_no_row_is_reported_until_it_does() {
    let storage = Storage::postgres();
    let (broker, database) = (Process::start(&storage, "").await, storage.database.as_ref().unwrap());
    let user = broker.user().await;
    let fill = "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER no_room BEFORE INSERT ON transactions EXECUTE FUNCTION no_room()";
    database.sql(fill).await.unwrap();
    assert_eq!(reason(user.pay(1).await), Reason::Unavailable);
    // Beyond the time for which that payment's outcome stands for the next.
    throughout(Duration::from_secs(1), "it is ill", async || broker.get("/health").0 == 503).await;
    assert_ill_until(&broker, "database is away", database.sql("DROP TRIGGER no_room ON transactions")).await;
    assert_eq!(user.balance().await, 1000.into());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_running_broker_waits_for_a_restore_into_its_database() {
    let storage = Storage::postgres();
    let source = Storage { key: storage.key.clone(), ..Storage::sled() };
    let user = Process::start(&source, "").await.user().await;
    let broker = Process::start(&storage, "").await;
    storage.database.as_ref().unwrap().sql("UPDATE ledger SET is_importing = true").await.unwrap();
    assert_eq!(reason(broker.admin().credit(anyone(), 1, "usdc", "early").await), Reason::Unavailable);
    assert_eq!(reason(user.on(&broker).await.owner.balances().await), Reason::Unavailable);
    let restore = async { output_of(storage.command("restore", "").arg(source.back_up())) };
    assert_ill_until(&broker, "has not finished", restore).await;
    user.on(&broker).await.pay(1).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_disk_is_reported_before_any_change_meets_it() {
    let storage = Storage::sled();
    let broker = Process::spawn(&mut storage.faulty_server()).await;
    storage.set_fault("disk-full", 1);
    assert_says(broker.get("/health").1, "disk is full");
}

async fn metrics_show_the_journal_and_the_money(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let gauge = |name: &str| {
        let metrics = broker.admin_get("/metrics").1;
        metrics.lines().find_map(|line| Some(line.strip_prefix(name)?.trim().to_owned())).unwrap()
    };
    let journal_bytes = || gauge("valetkey_journal_bytes").parse::<u64>().unwrap();
    let before = journal_bytes();
    for _ in 0..30 {
        broker.user().await;
    }
    broker.admin().credit(anyone(), amount("9007199254740993.000001"), "usdc", "exact").await.unwrap();
    broker.time.advance(Duration::from_secs(42));
    assert!(journal_bytes() > before);
    assert_eq!(gauge("valetkey_last_commit_age_seconds"), "42");
    assert_eq!(gauge(r#"valetkey_asset_issued{asset="usdc"}"#), "9007199254770993.000001");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_connection_outlasts_the_patience_for_a_request() {
    let broker = Embedded::start(&Storage::sled(), "limits.silence_secs = 1").await;
    let mut idle = TcpStream::connect(broker.address).await.unwrap();
    for _ in 0..2 {
        idle.write_all(b"GET /health HTTP/1.1\r\nhost: broker\r\n\r\n").await.unwrap();
        let mut answer = Vec::new();
        while !answer.ends_with(b"}") {
            answer.push(idle.read_u8().await.unwrap());
        }
        // Each of these is dropped once that patience has run out.
        for _ in 0..2 {
            let _closed = TcpStream::connect(broker.address).await.unwrap().read_to_end(&mut Vec::new()).await;
        }
    }
}
