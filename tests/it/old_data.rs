//! Every data folder in `tests/data` must open, whole, for ever. Never change one; add another when the format does.
//!
//! `NEW_DATA_FOLDER=tests/data/NAME cargo test --workspace old_data` adds one, made by the current code.

use std::{fs, path::Path};

use valetkey_protocol::Ed25519Key;

use crate::support::*;

const MADE_AT: Timestamp = Timestamp::from_secs(1_797_811_200);
const SETTINGS: &str =
    "assets = [{ symbol = 'usdc', decimals = 6 }, { symbol = 'credits', decimals = 2, ledger = 'external' }]";

/// Keys that guard nothing.
fn key(number: u8) -> SecretKey {
    SecretKey::from_bytes(&[number; 32]).unwrap()
}

fn storage() -> Storage {
    Storage { key: key(1), ..Storage::sled() }
}

/// Every kind of record, list and evidence.
async fn make(folder: &Path) {
    let storage = storage();
    let broker = Embedded::start_at(&storage, SETTINGS, MADE_AT).await;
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

    bot.transfer(Transfer::new(venue.address(), 10, "usdc").with_reference("first")).await.unwrap();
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
    broker.time.advance(Duration::from_secs(2));
    broker.restart(SETTINGS).await.stop().await;

    copy_folder(&storage.data_dir().join("ledger"), &folder.join("ledger"));
    output_of(storage.command("backup", SETTINGS).arg(folder.join("backup")));
    fs::write(folder.join("client.json"), format!("{:#}\n", json!({ "token": token, "paid": paid }))).unwrap();
}

async fn assert_whole(storage: &Storage, remembered: &Value) {
    assert_says(output_of(&mut storage.command("verify", SETTINGS)), "usdc: 1000 issued, 1000 held, 35 used by keys");
    let broker = Embedded::start_at(storage, SETTINGS, MADE_AT.plus(Duration::from_secs(10))).await;
    let (client, [wallet, new, venue]) = (broker.client().await, [2, 4, 5].map(key));
    client.resume(remembered["token"].as_str().unwrap()).await.unwrap();
    assert_refused(&broker.nitro().await.exchange(remembered["paid"].as_str().unwrap()).await, "replayed", &[]);

    let (bot, pay) =
        (client.acting_for(wallet.address(), new), |usdc: u64| Transfer::new(venue.address(), usdc, "usdc"));
    assert_eq!(bot.transfer(pay(10).with_reference("first")).await.unwrap()[0].created_at, MADE_AT);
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
}

#[tokio::test(flavor = "multi_thread")]
async fn old_data_folders_and_backups_open_whole() {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR"));
    if let Some(folder) = std::env::var_os("NEW_DATA_FOLDER") {
        make(&tests.join("..").join(folder)).await;
    }
    let folders: Vec<_> = tests.join("data").read_dir().unwrap().map(|folder| folder.unwrap().path()).collect();
    assert!(!folders.is_empty());
    for folder in folders {
        let remembered = fs::read_to_string(folder.join("client.json")).unwrap().parse().unwrap();
        let (opened, restored) = (storage(), storage());
        copy_folder(&folder.join("ledger"), &opened.data_dir().join("ledger"));
        assert_whole(&opened, &remembered).await;
        output_of(restored.command("restore", SETTINGS).arg(folder.join("backup")));
        assert_whole(&restored, &remembered).await;
    }
}
