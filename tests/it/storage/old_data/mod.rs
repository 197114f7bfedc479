//! Every sample in `tests/data` must open, whole, for ever. Never change one; add another when the format does.
//!
//! `NEW_DATA_FOLDER=tests/data/NAME cargo test --workspace old_data -- --include-ignored` adds a data folder, its
//! backup and a PostgreSQL dump, made by the current code.

pub mod chain;
mod controls;
mod crowd;
mod desk;
mod shop;

use std::{
    fs,
    path::{Path, PathBuf},
};

use valetkey_protocol::{Attempt, Ed25519Key};

use crate::{
    payments::apps::{table, update},
    reading::accounts::{assert_rows_add_up, in_brief},
    support::*,
};

const MADE_AT: Timestamp = Timestamp::from_secs(1_797_811_200);
const SETTINGS: &str = "assets = [{ symbol = 'usdc', decimals = 6 }, { symbol = 'eth', decimals = 18 }, \
                        { symbol = 'credits', decimals = 2, ledger = 'external' }]";

/// Keys that guard nothing.
fn key(number: u8) -> SecretKey {
    SecretKey::from_bytes(&[number; 32]).unwrap()
}

fn with_known_key(storage: Storage) -> Storage {
    Storage { key: key(1), ..storage }
}

fn new_folder() -> Option<PathBuf> {
    std::env::var_os("NEW_DATA_FOLDER").map(|folder| Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder))
}

fn samples() -> Vec<PathBuf> {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("data");
    let folders: Vec<_> = data.read_dir().unwrap().map(|folder| folder.unwrap().path()).collect();
    assert!(!folders.is_empty());
    folders
}

fn read_json(path: PathBuf) -> Value {
    fs::read_to_string(path).unwrap().parse().unwrap()
}

/// Every kind of record, list and evidence. Gives what its clients would remember.
async fn make(storage: &Storage) -> String {
    let broker = Embedded::start_at(storage, SETTINGS, MADE_AT).await;
    let ([wallet, old, new, venue], client) = ([2, 3, 4, 5].map(key), broker.client().await);
    broker.admin().credit(wallet.address(), 1000, "usdc", "deposit").await.unwrap();
    client
        .log_in(
            &Policy::new(wallet.address(), key(6).address(), "brief", MADE_AT.plus(Duration::from_secs(1))),
            &wallet,
        )
        .await
        .unwrap();
    let policy = broker
        .policy(wallet.address(), old.address())
        .allow("100", "usdc")
        .allow("90/day", "usdc")
        .allow("50", "credits");
    client.log_in(&policy.with_scope(&format!("to:{}", venue.address())), &wallet).await.unwrap();
    let owner = client.acting_for(wallet.address(), wallet.clone());
    let bot = owner.rotate(old.address(), 0, new).await.unwrap();
    let token = bot.log_in(HOUR).await.unwrap().session.jwt_token.unwrap();
    valetkey_client::log_in_with_nonce(&format!("http://{}", broker.address), &Ed25519Key::from_seed(&[7; 32]), None)
        .await
        .unwrap();
    owner
        .invite(&CreateInvitation { max_uses: 1, expires_at: MADE_AT.plus(HOUR).as_secs(), invitee: None })
        .await
        .unwrap();

    let attempt = Attempt::random();
    bot.pay(&Transfer::new(venue.address(), 10, "usdc").with_reference("first"), &attempt).await.unwrap();
    for (asset, lasts) in [("usdc", HOUR), ("credits", Duration::from_secs(1))] {
        bot.create_hold(&CreateHold::new(venue.address(), 20, asset, asset, MADE_AT.plus(lasts))).await.unwrap();
    }
    let (application, participants) = ("arcade".into(), vec![wallet.address(), venue.address()]);
    let definition = AppDefinition {
        application,
        protocol: AppProtocol::V4,
        participants,
        weights: vec![1, 1],
        quorum: 1,
        challenge: 0,
        nonce: 1,
    };
    let allocations = vec![Share::new(wallet.address(), 5, "usdc")];
    bot.call(&CreateAppSession { definition, allocations, session_data: Some("x".repeat(9000)) }).await.unwrap();
    let paid = frame(&broker.request("transfer", payment("0.5")), &[&wallet]);
    broker.nitro().await.exchange(&paid).await;
    let (endings, controls) = (make_endings(&broker).await, controls::make(&broker).await);
    let (crowd, desk) = (crowd::make(&broker).await, desk::make(&broker).await);
    let shop = shop::make(&broker).await;
    broker.time.advance(Duration::from_secs(2));
    broker.restart(SETTINGS).await.stop().await;
    chain::make(storage).await;
    format!(
        "{:#}\n",
        json!({ "token": token, "paid": paid, "endings": endings, "has_chain": true, "controls": controls, "crowd": crowd, "desk": desk, "shop": shop, "attempt": attempt })
    )
}

/// On a wallet of its own: each way in which a key, a hold and a session end, and records that are large.
async fn make_endings(broker: &Broker) -> Value {
    let (wallet, shop) = (key(8), broker.grant(&key(9), |policy| policy).await);
    broker.admin().credit(wallet.address(), 100, "eth", "in").await.unwrap();
    broker.admin().debit(wallet.address(), 10, "eth", "out").await.unwrap();
    let revoked = broker.grant(&wallet, |policy| policy).await;
    revoked.owner.revoke(revoked.key.address()).await.unwrap();
    broker.grant(&wallet, |policy| policy).await;
    let user = broker.grant(&wallet, |policy| policy.allow("50", "eth").with_scope(&"long label,".repeat(200))).await;
    let hold = async |name| {
        user.bot.create_hold(&CreateHold::new(shop.address(), 5, "eth", name, MADE_AT.plus(HOUR))).await.unwrap().id
    };
    shop.owner.settle_hold(hold("settled").await, 2).await.unwrap();
    shop.owner.release_hold(hold("released").await).await.unwrap();

    let share = |amount: u64| vec![Share::new(wallet.address(), amount, "eth")];
    let open = async |nonce| {
        let definition = AppDefinition { nonce, ..table(&[&user, &shop], 1, &[]).definition };
        let session = CreateAppSession { definition, allocations: share(20), session_data: Some("y".repeat(2000)) };
        user.bot.call(&session).await.unwrap().app_session_id
    };
    let (closed, emptied) = (open(1).await, open(2).await);
    user.bot
        .call(&CloseAppSession { app_session_id: closed, allocations: share(20), session_data: None })
        .await
        .unwrap();
    let (intent, version) = (Some(Intent::Withdraw), Some(2));
    let withdrawal =
        SubmitAppState { app_session_id: emptied, intent, version, allocations: share(0), session_data: None };
    user.bot.call(&withdrawal).await.unwrap();

    let slow = json!({
        "allocations": [{ "amount": "1", "asset": "eth" }],
        "destination": shop.address(),
        "valid_until": MADE_AT.plus(HOUR).as_secs(),
    });
    let slow = broker.prove("transfer", slow, wallet.address(), &[&wallet]).await;
    assert!(broker.rpc("transfer", &slow)["result"].is_object());
    json!({ "key": user.key.reveal(), "emptied": emptied, "slow": slow })
}

async fn assert_endings_whole(broker: &Embedded, endings: &Value) {
    let (client, wallet) = (broker.client().await, key(8));
    let owner = client.acting_for(wallet.address(), wallet.clone());
    assert_eq!(owner.balance("eth").await.unwrap(), 87.into());
    let keys = owner.all_session_keys().await.unwrap();
    let statuses: Vec<_> = keys.iter().map(|key| key.status).collect();
    assert_eq!(statuses, [KeyStatus::Active, KeyStatus::Replaced, KeyStatus::Revoked]);
    assert_eq!((keys[0].scope.len(), keys[0].allowances[0].used), (2200, 42.into()));
    let holds: Vec<_> = owner.holds(&GetHolds::default()).await.unwrap().iter().map(|hold| hold.status).collect();
    assert_eq!(holds, [HoldStatus::Released, HoldStatus::Settled]);
    let sessions = owner.call(&GetAppSessions::default()).await.unwrap().app_sessions;
    let sessions: Vec<_> = sessions.into_iter().map(|it| (it.status, it.session_data.unwrap().len())).collect();
    assert_eq!(sessions, [(AppStatus::Open, 2000), (AppStatus::Closed, 2000)]);

    let hold = CreateHold::new(key(9).address(), 5, "eth", "settled", MADE_AT.plus(HOUR));
    assert_eq!(owner.create_hold(&hold).await.unwrap().settled, 2.into());
    assert_eq!(broker.admin().debit(wallet.address(), 10, "eth", "out").await.unwrap().created_at, MADE_AT);

    // The key's stake was withdrawn, and covers none of the wallet's.
    let bot = client.acting_for(wallet.address(), endings["key"].as_str().unwrap().parse::<SecretKey>().unwrap());
    let id = serde_json::from_value(endings["emptied"].clone()).unwrap();
    owner.call(&update(id, Intent::Deposit, 3, vec![Share::new(wallet.address(), 20, "eth")])).await.unwrap();
    let loss = update(id, Intent::Operate, 4, vec![Share::new(key(9).address(), 20, "eth")]);
    assert_eq!(reason(bot.call(&loss).await), Reason::AllowanceExceeded);

    // Format 1 ignored its `valid_until`, and so kept its marker only for the window.
    for _ in 0..3 {
        let outcome = broker.outcome("transfer", &endings["slow"]);
        assert!(outcome["reason"] == "replayed" || outcome["reason"] == "stale_timestamp", "{outcome}");
        broker.time.advance(Duration::from_mins(5));
        broker.credit(wallet.address(), 1, "eth").await;
    }
}

/// In format 1, a transfer's reference was its payer's secret.
fn assert_payments_whole(broker: &Broker, payee_is_told: bool) {
    let found = |query: Value| {
        let rows = broker.admin_outcome("admin_get_payments", &query)["payments"].take();
        rows.as_array().unwrap().iter().map(|row| row["amount"].clone()).collect::<Value>()
    };
    let [wallet, first_key, venue] = [2, 3, 5].map(|number| key(number).address());
    assert_eq!(found(json!({ "session_key": first_key, "after": 0, "limit": 3 })), json!(["10", "20", "5"]));
    assert_eq!(found(json!({ "after": 0, "limit": 2 })), json!(["1000", "10"]));
    assert_eq!(found(json!({ "reference": "first" })), json!(["10"]));
    assert_eq!(found(json!({ "reference": "first", "wallet": wallet })), json!(["10"]));
    assert_eq!(found(json!({ "reference": "first", "wallet": venue })) == json!(["10"]), payee_is_told);
}

/// Every row says what it did, whichever release stored it.
async fn assert_accounts_whole(broker: &Broker, remembered: &Value) {
    let rows = assert_rows_add_up(broker, key(2).address()).await;
    let first = ["deposit 1000 -", "payment -10 arcade", "hold -20 arcade", "stake -5 arcade", "payment -0.5 -"];
    assert_eq!(in_brief(&rows[..5]), first);
    assert_rows_add_up(broker, key(5).address()).await;

    let eth = ["hold -5", "hold_return 3", "hold -5", "hold_return 5", "stake -20", "stake -20"];
    let dai = ["withdrawal -30", "withdrawal -20", "withdrawal_paid 0"];
    if remembered["has_chain"] == true {
        let rows = assert_rows_add_up(broker, key(10).address()).await;
        assert_eq!(in_brief(&rows[1..]), dai.map(|it| format!("{it} -")));
    }
    if remembered["endings"].is_object() {
        let rows = assert_rows_add_up(broker, key(8).address()).await;
        let mut query = GetPayments::after(0);
        query.key_id = rows[2].key.as_ref().map(|key| key.id);
        query.since = Some(MADE_AT.as_secs());
        let found = broker.client().await.acting_for(key(8).address(), key(8)).payments(&query).await.unwrap();
        assert_eq!(in_brief(&found), eth.map(|it| format!("{it} arcade")));
    }
}

async fn assert_whole(storage: &Storage, remembered: &Value) {
    let has_chain = remembered["has_chain"] == true;
    let settings = if has_chain { chain::settings() } else { SETTINGS.into() };
    assert_says(output_of(&mut storage.command("verify", SETTINGS)), "usdc: 1000 issued, 1000 held, 35 used by keys");
    chain::assert_signers_known(storage, &settings).await;
    let broker = Embedded::start_at(storage, &settings, MADE_AT.plus(Duration::from_secs(10))).await;
    let (client, [wallet, new, venue]) = (broker.client().await, [2, 4, 5].map(key));
    client.resume(remembered["token"].as_str().unwrap()).await.unwrap();
    assert_refused(&broker.nitro().await.exchange(remembered["paid"].as_str().unwrap()).await, "replayed", &[]);

    let (bot, pay) =
        (client.acting_for(wallet.address(), new), |usdc: u64| Transfer::new(venue.address(), usdc, "usdc"));
    assert_eq!(bot.transfer(pay(10).with_reference("first")).await.unwrap()[0].created_at, MADE_AT);
    let attempt = remembered["attempt"].as_str();
    let again = bot.pay(&pay(10).with_reference("first"), &attempt.unwrap_or("any").parse().unwrap()).await.unwrap();
    assert_eq!(again.first, Some(attempt.is_some()));
    assert_eq!(refusal(bot.transfer(pay(56)).await).details.available, Some(55.into()));
    assert_eq!(bot.balance("usdc").await.unwrap(), amount("964.5"));
    let keys: Vec<_> = bot.all_session_keys().await.unwrap().iter().map(|key| (key.status, key.ksn)).collect();
    assert_eq!(keys, [(KeyStatus::Active, 1), (KeyStatus::Expired, 0)]);
    let holds: Vec<_> = bot.holds(&GetHolds::default()).await.unwrap().iter().map(|hold| hold.status).collect();
    assert_eq!(holds, [HoldStatus::Expired, HoldStatus::Pending]);
    assert_eq!(bot.transactions(&GetLedgerTransactions::default()).await.unwrap().len(), 5);
    assert_eq!(
        bot.call(&GetAppSessions::default()).await.unwrap().app_sessions[0].session_data,
        Some("x".repeat(9000))
    );
    bot.transfer(pay(55)).await.unwrap();
    assert_payments_whole(&broker, has_chain);
    let received = client.acting_for(venue.address(), venue.clone()).payments(&GetPayments::after(0)).await.unwrap();
    assert_eq!(received[0].reference.as_deref(), has_chain.then_some("first"));
    if has_chain {
        chain::assert_whole(&broker).await;
    }
    if remembered["controls"].is_object() {
        controls::assert_whole(&broker, &remembered["controls"]).await;
    }
    if remembered["crowd"].is_object() {
        crowd::assert_whole(&broker, &remembered["crowd"]).await;
    }
    if remembered["desk"].is_object() {
        desk::assert_whole(&broker, &remembered["desk"]).await;
    }
    if remembered["shop"].is_object() {
        shop::assert_whole(&broker, &remembered["shop"]).await;
    }
    assert_accounts_whole(&broker, remembered).await;

    // A payment of any format can be refunded, and its key gets the budget back.
    let venue = client.acting_for(venue.address(), venue);
    venue.refund(&Refund::new(received[0].transaction.id, 3, "late")).await.unwrap();
    assert_eq!(refusal(bot.transfer(Transfer::new(venue.wallet(), 4, "usdc")).await).details.available, Some(3.into()));

    if remembered["endings"].is_object() {
        assert_endings_whole(&broker, &remembered["endings"]).await;
    }
    broker.stop().await;
    output_of(&mut storage.command("verify", SETTINGS));
}

#[tokio::test(flavor = "multi_thread")]
async fn old_data_folders_and_backups_open_whole() {
    if let Some(folder) = new_folder() {
        let storage = with_known_key(Storage::sled());
        let remembered = make(&storage).await;
        copy_folder(&storage.data_dir().join("ledger"), &folder.join("ledger"));
        output_of(storage.command("backup", SETTINGS).arg(folder.join("backup")));
        return fs::write(folder.join("client.json"), remembered).unwrap();
    }
    for folder in samples() {
        let remembered = read_json(folder.join("client.json"));
        let [opened, restored] = [Storage::sled(), Storage::sled()].map(with_known_key);
        copy_folder(&folder.join("ledger"), &opened.data_dir().join("ledger"));
        assert_whole(&opened, &remembered).await;
        output_of(restored.command("restore", SETTINGS).arg(folder.join("backup")));
        assert_whole(&restored, &remembered).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn old_databases_open_whole() {
    if let Some(folder) = new_folder() {
        let storage = with_known_key(Storage::postgres());
        let remembered = make(&storage).await;
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("postgres.sql"), storage.database.as_ref().unwrap().dump()).unwrap();
        return fs::write(folder.join("postgres-client.json"), remembered).unwrap();
    }
    for folder in samples() {
        let storage = with_known_key(Storage::postgres());
        let (database, dump) =
            (storage.database.as_ref().unwrap(), fs::read_to_string(folder.join("postgres.sql")).unwrap());
        let tables = dump.lines().filter_map(|line| line.strip_prefix("CREATE TABLE ")?.strip_suffix(" ("));
        let empty: Vec<_> = tables.filter(|table| !dump.contains(&format!("INSERT INTO {table} "))).collect();
        assert_eq!(empty, [""; 0], "{} lacks a kind of record", folder.display());
        database.sql(&dump).await.unwrap();
        assert_whole(&storage, &read_json(folder.join("postgres-client.json"))).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_ledger_of_format_1_that_is_restored_under_a_running_broker_is_indexed() {
    let storage = with_known_key(Storage::postgres());
    let broker = Embedded::start_at(&storage, SETTINGS, MADE_AT.plus(Duration::from_secs(10))).await;
    output_of(storage.command("restore", SETTINGS).arg(concat!(env!("CARGO_MANIFEST_DIR"), "/data/format-1/backup")));
    let is_served = async || broker.admin_outcome("admin_get_payments", &json!({}))["payments"][0].is_object();
    eventually("it serves the restored ledger", is_served).await;
    assert_payments_whole(&broker, false);
    // Format 1 has this asset's terms, and no movement of it.
    let database = storage.database.as_ref().unwrap();
    assert_says(database.sql("SELECT symbols::text FROM used_assets").await.unwrap().unwrap(), "credits");
}
