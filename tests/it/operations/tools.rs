//! The operator's tools.

use std::fs;

use valetkey_ledger::{codec, records::Key};

use crate::{payments::apps::table, support::*};

on_each_store!(a_backup_taken_under_load_restores_whole_or_not_at_all, an_export_keeps_text_from_becoming_a_formula);

/// A stopped broker's ledger with a little of everything.
async fn busy_ledger(storage: &Storage) -> User {
    let broker = Process::start(storage, "").await;
    let (user, other) = (broker.user().await, broker.user().await);
    user.pay(1).await.unwrap();
    user.bot.call(&table(&[&user, &other], 1, &[5, 0])).await.unwrap();
    let order = CreateHold::new(other.address(), 9, "usdc", "order", broker.clock.now().plus(HOUR / 2));
    other.owner.settle_hold(user.bot.create_hold(&order).await.unwrap().id, 4).await.unwrap();
    assert!(broker.terminate().success());
    assert_says(output_of(&mut storage.command("verify", "")), "usdc: 2000 issued, 2000 held, 10 used by keys");
    user
}

#[tokio::test(flavor = "multi_thread")]
async fn verify_notices_any_one_value_altered_or_missing_on_sled() {
    let storage = Storage::sled();
    let user = busy_ledger(&storage).await;
    let set = |key: &[u8], value: Option<&[u8]>| {
        let database = storage.index();
        value.map_or_else(|| database.remove(key), |value| database.insert(key, value)).unwrap();
        database.flush().unwrap();
    };
    let pairs: Vec<_> =
        storage.index().iter().map(Result::unwrap).filter(|(key, _)| b"JRLM".contains(&key[0])).collect();
    assert!(pairs.len() > 30);
    let balances = [b"R".as_slice(), &codec::encode(&Key::Balances(user.address()))].concat();
    for (key, value) in pairs.iter().filter(|(key, _)| *key == balances).chain(pairs.iter().step_by(5)) {
        let mut altered = value.to_vec();
        *altered.last_mut().unwrap() ^= 1;
        for damage in [Some(&altered[..]), None] {
            set(key, damage);
            let finding = failure_of(&mut storage.command("verify", ""));
            if *key == balances {
                assert_says(finding, &format!("Balances({})", user.address()));
            }
        }
        set(key, Some(value));
    }
    output_of(&mut storage.command("verify", ""));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn verify_names_the_row_that_was_tampered_with() {
    let storage = Storage::postgres();
    let (user, database) = (busy_ledger(&storage).await, storage.database.as_ref().unwrap());
    let own = format!("WHERE wallet = '{}'", user.address());
    for (table, damage, finding) in [
        (
            "balances",
            format!("UPDATE balances SET amount = amount + 1 {own}"),
            format!("Balances({}) differs", user.address()),
        ),
        (
            "balances",
            "INSERT INTO balances VALUES ('0x' || repeat('1', 40), 'usdc', 5, 1)".into(),
            "is not in the journal".into(),
        ),
        ("keyrings", format!("DELETE FROM keyrings {own}"), format!("Keyring({}) is missing", user.address())),
        ("transactions", "UPDATE transactions SET amount = 2 WHERE id = 5".into(), "transaction 5".into()),
        ("journal", "DELETE FROM journal WHERE number = 3".into(), "journal entry 3 is missing".into()),
        (
            "journal",
            "UPDATE journal SET entry = set_byte(entry, 8, 0) WHERE number = 5".into(),
            "journal entry 5".into(),
        ),
        ("listings", "DELETE FROM listings WHERE id = 5".into(), "the index".into()),
        ("replay_markers", "DELETE FROM replay_markers".into(), "replay marker".into()),
    ] {
        database.sql(&format!("CREATE TABLE saved AS TABLE {table}; {damage}")).await.unwrap();
        assert_says(failure_of(&mut storage.command("verify", "")), &finding);
        database.sql(&format!("DELETE FROM {table}; INSERT INTO {table} TABLE saved; DROP TABLE saved")).await.unwrap();
    }
    output_of(&mut storage.command("verify", ""));
}

async fn a_backup_taken_under_load_restores_whole_or_not_at_all(storage: Storage) {
    let (broker, file) = (Process::start(&storage, "").await, storage.folder.path().join("backup"));
    let user = broker.user_with(|policy| policy.allow("1000", "usdc")).await;
    let load = Load::start(&[&broker], &user, anyone()).await;
    load.let_pay(50).await;
    output_of(storage.command("backup", "").arg(&file));
    load.stop().await;
    assert_says(failure_of(storage.command("backup", "").arg(&file)), "never overwrites");

    let (copy, whole) = (Storage { key: storage.key.clone(), ..Storage::sled() }, fs::read(&file).unwrap());
    let flipped = |at: usize| {
        whole.iter().enumerate().map(|(position, byte)| byte ^ u8::from(position == at)).collect::<Vec<_>>()
    };
    for (bytes, fault) in [
        (whole[..whole.len() / 2].to_vec(), "truncated"),
        (whole[..whole.len() - 32].to_vec(), "truncated"),
        (flipped(25), "checksum"),
        (flipped(150), "journal entry 1"),
        ([&whole[..], b"\n"].concat(), "checksum"),
    ] {
        fs::write(&file, bytes).unwrap();
        assert_says(failure_of(copy.command("restore", "").arg(&file)), fault);
        assert_says(failure_of(valetkey().arg("verify").arg(&file)), fault);
        assert!(!copy.data_dir().exists());
    }
    fs::write(&file, whole).unwrap();
    assert_says(output_of(valetkey().arg("verify").arg(&file)), "usdc: 1000 issued, 1000 held");
    output_of(copy.command("restore", "").arg(&file));
    assert_says(failure_of(copy.command("restore", "").arg(&file)), "must be empty");
    output_of(&mut copy.command("verify", ""));

    let restored = Process::start(&copy, "").await;
    let user = user.on(&restored).await;
    user.client.resume(&user.token).await.unwrap();
    assert!(user.used().await >= 50.into());
    assert_eq!(user.used().await.checked_add(user.balance().await), Some(1000.into()));
}

async fn an_export_keeps_text_from_becoming_a_formula(storage: Storage) {
    let broker = Process::start(&storage, "").await;
    let user = broker.user().await;
    let references = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "＝1", "plain, \"quoted\";=1\nand more"];
    for reference in references {
        user.bot.transfer(Transfer::new(anyone(), amount("0.000001"), "usdc").with_reference(reference)).await.unwrap();
    }
    let (csv, lines) = (
        output_of(&mut storage.command("export", "")),
        output_of(storage.command("export", "").args(["--format", "jsonl"])),
    );
    let rows = csv::Reader::from_reader(csv.as_bytes()).into_deserialize::<std::collections::HashMap<String, String>>();
    let exported: Vec<_> =
        rows.map(Result::unwrap).zip(lines.lines().map(|line| line.parse::<Value>().unwrap())).skip(1).collect();
    assert_eq!(exported.len(), references.len());
    for ((row, line), reference) in exported.into_iter().zip(references) {
        let cells_defused = reference.replace(";=", ";'=").replace("\t=", "\t'=");
        assert_eq!(
            row["reference"],
            if reference.starts_with("plain") { cells_defused } else { format!("'{cells_defused}") }
        );
        assert_eq!((&*row["amount"], &row["session_key"]), ("0.000001", &user.key.address().to_string()));
        assert_eq!((&line["reference"], &line["amount"]), (&json!(reference), &json!("0.000001")));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn metrics_count_what_happened_and_logs_hold_no_secret() {
    let storage = Storage::sled();
    let broker =
        Process::spawn(storage.command("serve", "").env("VALETKEY_LOG", "trace").args(["--log-format", "json"])).await;
    let user = broker.user().await;
    let _nitro = broker.nitro_as(&user).await;
    user.pay(101).await.unwrap_err();
    broker.client().await.call(&broker.policy(anyone(), anyone())).await.unwrap();
    broker.get(&format!("/ws?sig={}", user.token));

    assert_eq!(broker.admin_get("/backup").0, 401);
    let metrics = broker.admin_get("/metrics").1;
    for line in [
        r#"valetkey_logins_total{way="policy"} 1"#,
        r#"valetkey_refusals_total{reason="allowance_exceeded"} 1"#,
        r#"valetkey_request_seconds_count{method="transfer"} 1"#,
        "valetkey_commit_seconds_count 2",
        "valetkey_pending_challenges 1",
        "# TYPE valetkey_logins_total counter",
    ] {
        assert_says(&metrics, line);
    }
    assert!(!metrics.contains("# EOF"));
    let log = broker.log();
    assert!(log.lines().all(|line| line.parse::<Value>().is_ok_and(|line| line["level"].is_string())));
    assert!([&user.token, ADMIN_TOKEN, &storage.key.reveal()[2..]].iter().all(|secret| !log.contains(secret)));
}

/// Only that it runs and that the broker's answers pass its checks; speed is not a test's business.
#[test]
fn the_benchmark_runs_every_scenario() {
    let report = output_of(valetkey().args(["bench", "--operations", "256", "--sockets", "20", "--history", "320"]));
    for row in ["fdatasync", "idle /rpc sockets", "/ws  transfer, 32 to 1", "/rpc login", "× its rate", "restart"] {
        assert_says(&report, row);
    }
    let report = output_of(valetkey().args(["bench", "--operations", "256", "--controls", "320"]));
    for row in ["/rpc level 3", "1000 keys at once", "oldest first: page 1"] {
        assert_says(&report, row);
    }
    let report = output_of(valetkey().args(["bench", "--operations", "256", "--beside"]).arg(valetkey().get_program()));
    assert_says(&report, "/rpc login, other");
}

/// The benchmark takes its methods from `rpc.discover`, and fails at one that it has no request for.
#[test]
fn the_greedy_wallet_sends_a_valid_request_of_every_method() {
    let report = output_of(valetkey().args(["bench", "--greedy", "4", "--greedy-ms", "0"]));
    for row in ["transfer_batch", "unsubscribe_events", "the worst of all"] {
        assert_says(&report, row);
    }
}

#[test]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
fn the_benchmark_counts_the_databases_work() {
    let database = Postgres::new();
    let report =
        output_of(valetkey().args(["bench", "--operations", "256", "--costs", "--database-url", &database.url()]));
    assert_says(report.split_once("PostgreSQL, for each payment").unwrap().1, "/rpc batch, 100 payees a bot");
}

#[test]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
fn the_benchmark_runs_through_its_relay() {
    let database = Postgres::new();
    let report =
        output_of(valetkey().args(["bench", "--operations", "256", "--distant", "--database-url", &database.url()]));
    for row in ["/ws  one bot's transfer", "/rpc a new wallet's login", "/rpc 48 bots on 3 broker"] {
        assert_says(&report, row);
    }
}
