//! No wallet can make a total, or an entry, grow beyond what the ledger and its clients can bear.

use std::{fs, sync::Arc};

use alloy_primitives::keccak256;
use futures_util::future::join_all;
use valetkey_ledger::{Charge, Entry, Head, Sealed, codec, records::Record};
use valetkey_store::tools::read_backup;

use crate::{
    payments::apps::{split, table, update},
    support::*,
};

on_each_store!(
    a_keys_total_stops_where_clients_can_read_it,
    a_ledger_with_a_larger_total_opens,
    a_small_request_makes_a_small_entry,
);

const POINTS: &str =
    "assets = [{ symbol = 'usdc', decimals = 6 }, { symbol = 'points', decimals = 0, ledger = 'external' }]";

fn journal(storage: &Storage, settings: &str) -> (std::path::PathBuf, Vec<Sealed>) {
    let (path, mut entries) = (storage.folder.path().join(uuid::Uuid::new_v4().to_string()), Vec::new());
    output_of(storage.command("backup", settings).arg(&path));
    read_backup(fs::File::open(&path).unwrap(), &mut |_, _| {}, |sealed| {
        entries.push(sealed.clone());
        Ok(())
    })
    .unwrap();
    (path, entries)
}

fn huge_hold(broker: &Broker) -> CreateHold {
    CreateHold::new(
        anyone(),
        amount("1e38"),
        "points",
        &uuid::Uuid::new_v4().to_string(),
        broker.clock.now().plus(HOUR),
    )
}

async fn a_keys_total_stops_where_clients_can_read_it(storage: Storage) {
    let broker = Embedded::start(&storage, POINTS).await;
    for _ in 0..2 {
        let user = broker.user_with(|policy| policy).await;
        let holds = join_all((0..101).map(async |_| user.bot.create_hold(&huge_hold(&broker)).await)).await;
        let refusals: Vec<_> = holds.into_iter().filter_map(|hold| hold.err()?.reason()).collect();
        assert_eq!(refusals, [Reason::InvalidAmount]);
    }
    broker.stop().await;
    assert_says(output_of(&mut storage.command("verify", POINTS)), "In order");
}

/// Format 1 stored one after a thousand such holds. Here the last entry of a backup is edited to the same effect.
async fn a_ledger_with_a_larger_total_opens(storage: Storage) {
    let source = Storage { key: storage.key.clone(), ..Storage::sled() };
    let broker = Embedded::start(&source, POINTS).await;
    let user = broker.user_with(|policy| policy).await;
    user.bot.create_hold(&huge_hold(&broker)).await.unwrap();
    broker.stop().await;

    let (path, entries) = journal(&source, POINTS);
    let ([.., previous, last], total) = (&entries[..], json!(format!("11{}", "0".repeat(40)))) else { panic!() };
    let mut entry = Entry::clone(&last.entry);
    let [Charge::Spent { amount, .. }] = &mut entry.charges[..] else { panic!() };
    *amount = serde_json::from_value(total.clone()).unwrap();
    for record in &mut entry.records {
        if let Record::Grant(grant) = record {
            let spending = with(json!(grant.spending), json!({ "used": { "points": total } }));
            Arc::make_mut(grant).spending = serde_json::from_value(spending).unwrap();
        }
    }
    let (bytes, mut file, Head { hash, .. }) = (codec::encode(&entry), fs::read(&path).unwrap(), previous.head());
    file.truncate(file.len() - (4 + 32 + last.bytes.len() + 32));
    file.extend(
        [&u32::try_from(bytes.len()).unwrap().to_be_bytes()[..], &Sealed::link(hash, &bytes)[..], &bytes].concat(),
    );
    fs::write(&path, [&file[..], &keccak256(&file)[..]].concat()).unwrap();

    output_of(storage.command("restore", POINTS).arg(path));
    let broker = Embedded::start_at(&storage, POINTS, entry.at.plus(2 * HOUR)).await;
    assert_eq!(user.on(&broker).await.owner.holds(&GetHolds::default()).await.unwrap()[0].status, HoldStatus::Expired);
    broker.stop().await;
    output_of(&mut storage.command("verify", POINTS));
}

async fn a_small_request_makes_a_small_entry(storage: Storage) {
    let broker = Process::start(&storage, "").await;
    let crowd: Vec<Address> = (0..125).map(|_| anyone()).collect();
    let scope = crowd.iter().map(|it| format!("to:{it}")).collect::<Vec<_>>().join(",");
    let user = broker.user_with(|policy| policy.allow("100/day", "usdc").with_scope(&scope)).await;
    let mut open = CreateAppSession { session_data: Some("x".repeat(64 * 1024)), ..table(&[&user], 1, &[1]) };
    open.definition.participants.extend(&crowd);
    open.definition.weights.resize(126, 0);
    open.allocations.extend(crowd.iter().map(|&it| Share::new(it, 0, "usdc")));
    let id = user.bot.call(&open).await.unwrap().app_session_id;
    for number in 0..100 {
        broker.grant(&user.wallet, |policy| Policy { application: format!("bot {}", number % 90), ..policy }).await;
    }
    user.bot.call(&update(id, Intent::Deposit, 2, split(&[&user], &[2]))).await.unwrap();
    user.bot.transfer(Transfer::new(crowd[0], 1, "usdc")).await.unwrap();
    user.owner.revoke(user.key.address()).await.unwrap();
    broker.kill();

    let sizes: Vec<_> = journal(&storage, "").1.iter().skip(3).map(|sealed| sealed.bytes.len()).collect();
    assert!(sizes.len() == 103 && sizes.iter().all(|&bytes| bytes < 2000), "{sizes:?}");
    assert!(sizes[95] < 1000, "{sizes:?}");
    let (restored, (backup, _)) = (Storage { key: storage.key.clone(), ..Storage::sled() }, journal(&storage, ""));
    output_of(restored.command("restore", "").arg(backup));
    for storage in [storage, restored] {
        output_of(&mut storage.command("verify", ""));
        let broker = Process::start(&storage, "").await;
        let user = user.on(&broker).await;
        assert_eq!((user.owner.session_keys().await.unwrap().len(), user.used().await), (90, 3.into()));
        let session = user.owner.call(&GetAppSessions::default()).await.unwrap().app_sessions.remove(0);
        assert_eq!((session.version, session.session_data), (2, open.session_data.clone()));
    }
}
