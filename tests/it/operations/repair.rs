//! `valetkey repair --from BACKUP`.

use std::{fs, path::PathBuf};

use crate::support::*;

on_each_store!(it_mends_what_the_backup_has_and_keeps_the_rest, it_takes_nothing_from_another_history);

async fn pay(storage: &Storage, user: &User, references: &[&str]) {
    let broker = Process::start(storage, "").await;
    for reference in references {
        let order = Transfer::new(anyone(), 1, "usdc").with_reference(reference);
        user.on(&broker).await.bot.transfer(order).await.unwrap();
    }
    assert!(broker.terminate().success());
}

/// Flips a bit in the entry of the payment that has `reference`.
async fn damage(storage: &Storage, reference: &str) {
    if let Some(database) = &storage.database {
        let at = format!("position('{reference}'::bytea IN entry)");
        database.sql(&format!("UPDATE journal SET entry = set_byte(entry, {at}, 0) WHERE {at} > 0")).await.unwrap();
    } else {
        let mut journal = fs::read(storage.ledger_file("journal")).unwrap();
        let at = journal.windows(reference.len()).position(|it| it == reference.as_bytes()).unwrap();
        journal[at] ^= 1;
        fs::write(storage.ledger_file("journal"), journal).unwrap();
    }
}

fn repair(storage: &Storage, backup: &PathBuf) -> std::process::Command {
    let mut command = storage.command("repair", "");
    command.arg("--from").arg(backup);
    command
}

async fn it_mends_what_the_backup_has_and_keeps_the_rest(storage: Storage) {
    let user = Process::start(&storage, "").await.user().await;
    pay(&storage, &user, &["monday noon", "monday night"]).await;
    let monday = storage.back_up();
    pay(&storage, &user, &["tuesday noon", "tuesday night"]).await;
    let (tuesday, in_order) = (storage.back_up(), output_of(&mut storage.command("verify", "")));

    damage(&storage, "monday night").await;
    let another = storage.folder.path().join("another");
    assert_says(failure_of(storage.command("backup", "").arg(&another)), "journal entry 4");
    assert!(!another.exists());
    assert_eq!(output_of(&mut repair(&storage, &monday)), format!("Mended journal entry 4.\n{in_order}"));

    for reference in ["monday noon", "tuesday noon"] {
        damage(&storage, reference).await;
    }
    assert_says(failure_of(&mut repair(&storage, &monday)), "journal entry 5");
    assert_eq!(output_of(&mut repair(&storage, &tuesday)), format!("Mended journal entry 5.\n{in_order}"));
    assert_eq!(user.on(&*Process::start(&storage, "").await).await.balance().await, 996.into());
}

async fn it_takes_nothing_from_another_history(storage: Storage) {
    let user = Process::start(&storage, "").await.user().await;
    let fork = Storage { key: storage.key.clone(), ..Storage::sled() };
    output_of(fork.command("restore", "").arg(storage.back_up()));
    pay(&fork, &user, &["made there"]).await;
    pay(&storage, &user, &["made here", "and later"]).await;
    let (own, stranger) = (storage.back_up(), Storage::sled());
    Process::start(&stranger, "").await.user().await;

    damage(&storage, "made here").await;
    assert_says(failure_of(&mut repair(&storage, &fork.back_up())), "another history");
    assert_says(failure_of(&mut repair(&storage, &stranger.back_up())), "belongs to broker");
    assert_says(output_of(&mut repair(&storage, &own)), "Mended journal entry 3.");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_journal_that_is_cut_short_or_has_any_byte_wrong_is_mended() {
    let storage = Storage::sled();
    let user = Process::start(&storage, "").await.user().await;
    pay(&storage, &user, &["a", "b"]).await;
    let (backup, whole) = (storage.back_up(), fs::read(storage.ledger_file("journal")).unwrap());
    let flipped =
        |at: usize| whole.iter().enumerate().map(|(position, byte)| byte ^ u8::from(position == at)).collect();
    let places = [0, 30, 50, 72, 75, 76, whole.len() / 2, whole.len() - 1];
    for damaged in places.map(flipped).into_iter().chain([whole[..whole.len() / 2].to_vec(), Vec::new()]) {
        fs::write(storage.ledger_file("journal"), damaged).unwrap();
        failure_of(&mut storage.command("verify", ""));
        output_of(&mut repair(&storage, &backup));
        assert!(fs::read(storage.ledger_file("journal")).unwrap() == whole);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entry_that_no_backup_has_is_given_up_with_all_after_it() {
    let storage = Storage::sled();
    let user = Process::start(&storage, "").await.user().await;
    pay(&storage, &user, &["kept", "rotten", "after it"]).await;
    damage(&storage, "rotten").await;
    fs::write(storage.ledger_file("reached"), "4").unwrap();
    fs::remove_dir_all(storage.ledger_file("index")).unwrap();
    assert_eq!(user.on(&*Process::start(&storage, "").await).await.balance().await, 999.into());
    output_of(&mut storage.command("verify", ""));
}
