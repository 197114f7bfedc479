//! What a start makes of a data folder that a crash, a bad disk or a careless hand has changed.

use std::{fs, path::PathBuf};

use valetkey_ledger::{codec, records::Key};

use crate::support::*;

/// A wallet has logged in and been credited, and has paid under two references, in journal entries 3 and 4.
struct Scene {
    storage: Storage,
    user: User,
    /// The second payment, as signed.
    paid: String,
}

impl Scene {
    async fn after(ending: fn(Process)) -> Self {
        let storage = Storage::sled();
        let broker = Process::start(&storage, "").await;
        let user = broker.user().await;
        user.bot.transfer(Transfer::new(anyone(), 1, "usdc").with_reference("first needle")).await.unwrap();
        let order = json!(Transfer::new(anyone(), 10, "usdc").with_reference("second needle"));
        let paid = frame(&broker.request("transfer", order), &[&user.wallet]);
        broker.nitro().await.exchange(&paid).await;
        ending(broker);
        Self { storage, user, paid }
    }

    async fn after_a_crash() -> Self {
        Self::after(|broker| broker.kill()).await
    }

    async fn after_a_stop() -> Self {
        Self::after(|broker| assert!(broker.terminate().success())).await
    }

    fn file(&self, name: &str) -> PathBuf {
        self.storage.ledger_file(name)
    }

    fn edit_journal(&self, edit: impl FnOnce(&mut Vec<u8>)) {
        let mut journal = fs::read(self.file("journal")).unwrap();
        edit(&mut journal);
        fs::write(self.file("journal"), journal).unwrap();
    }

    fn flip_a_bit_of(&self, needle: &str) {
        self.edit_journal(|journal| {
            let position = find(journal, needle);
            journal[position] ^= 1;
        });
    }

    fn assert_refused(&self, finding: &str) {
        for command in ["verify", "export", "serve"] {
            assert_says(failure_of(&mut self.storage.command(command, "")), finding);
        }
    }

    /// Starts, pays once more, crashes, and checks the whole store.
    async fn assert_carries_on_with(&self, balance: u64) {
        let broker = Process::start(&self.storage, "").await;
        let user = self.user.on(&broker).await;
        assert_eq!(user.balance().await, balance.into());
        user.pay(1).await.unwrap();
        broker.kill();
        assert_says(output_of(&mut self.storage.command("verify", "")), "1000 issued, 1000 held");
    }
}

fn find(bytes: &[u8], needle: &str) -> usize {
    bytes.windows(needle.len()).position(|window| window == needle.as_bytes()).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_commit_that_was_cut_short_anywhere_is_set_aside_whole() {
    let scene = Scene::after_a_crash().await;
    let (journal, index) = (fs::read(scene.file("journal")).unwrap(), scene.storage.folder.path().join("index"));
    copy_folder(&scene.file("index"), &index);
    let (middle, last) = (find(&journal, "second needle"), journal.iter().rposition(|byte| *byte != 0).unwrap());
    let zeroed = |from: usize, to: usize| [&journal[..from], &vec![0; to - from], &journal[to..]].concat();

    for torn in
        [journal[..middle].to_vec(), journal[..last].to_vec(), zeroed(last, last + 1), zeroed(middle, middle + 9)]
    {
        fs::remove_dir_all(scene.file("index")).unwrap();
        copy_folder(&index, &scene.file("index"));
        fs::write(scene.file("journal"), &torn).unwrap();
        fs::write(scene.file("reached"), "4").unwrap();
        scene.assert_carries_on_with(999).await;

        let kept = fs::read(scene.file("journal.cut")).unwrap();
        assert!(torn.ends_with(&kept) && kept.len() > torn.len() - middle);
        fs::remove_file(scene.file("journal.cut")).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn damage_to_an_answered_entry_stops_the_start_until_the_loss_is_accepted() {
    let scene = Scene::after_a_crash().await;
    scene.flip_a_bit_of("first needle");
    let damaged = fs::read(scene.file("journal")).unwrap();
    scene.assert_refused("is damaged or missing, and the journal went on to id 4");
    fs::remove_file(scene.file("reached")).unwrap();
    scene.assert_refused("is unknown; run `valetkey repair --from BACKUP`, or restore a backup, or write 3 into");
    // As after a power cut.
    fs::write(scene.file("reached"), format!("{:020}\n", 3)).unwrap();
    scene.assert_refused("more follows it than one torn commit can explain");
    assert!(fs::read(scene.file("journal")).unwrap() == damaged, "a refused start changed the journal");

    fs::write(scene.file("reached"), "3\n").unwrap();
    scene.assert_carries_on_with(1000).await;
    find(&fs::read(scene.file("journal.cut")).unwrap(), "second needle");
    // The whole entry behind the broken one does not come back.
    scene.assert_carries_on_with(999).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn damage_behind_a_checkpoint_is_named_and_never_served() {
    let scene = Scene::after_a_stop().await;
    scene.flip_a_bit_of("first needle");
    assert_says(failure_of(&mut scene.storage.command("verify", "")), "journal entry 3 is damaged");
    let broker = Process::start(&scene.storage, "").await;
    let history = scene.user.on(&broker).await.owner.call(&GetRpcHistory::default()).await;
    assert_says(refusal(history).message, "journal entry 3 is damaged");
    broker.kill();
    fs::remove_dir_all(scene.file("index")).unwrap();
    scene.assert_refused("journal entry 3, at byte");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_index_is_rebuilt_from_the_journal() {
    let scene = Scene::after_a_stop().await;
    fs::remove_dir_all(scene.file("index")).unwrap();
    scene.assert_carries_on_with(989).await;

    let broker = Process::start(&scene.storage, "").await;
    let again = Transfer::new(anyone(), 2, "usdc").with_reference("first needle");
    assert_eq!(reason(scene.user.on(&broker).await.bot.transfer(again).await), Reason::ReferenceConflict);
    broker.nitro().await.exchange(&scene.paid).await;
    assert_eq!(scene.user.on(&broker).await.balance().await, 988.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_index_that_has_lost_one_write_is_named_by_verify_and_rebuilt_by_a_start() {
    let scene = Scene::after_a_stop().await;
    let balances = [b"R".as_slice(), &codec::encode(&Key::Balances(scene.user.address()))].concat();
    let stale = scene.storage.index().get(&balances).unwrap();
    let broker = Process::start(&scene.storage, "").await;
    scene.user.on(&broker).await.pay(9).await.unwrap();
    assert!(broker.terminate().success());

    for (damage, balance) in [(stale, 980), (None, 979)] {
        scene.storage.index().fetch_and_update(&balances, |_| damage.clone()).unwrap();
        assert_says(failure_of(&mut scene.storage.command("verify", "")), "Balances(");
        scene.assert_carries_on_with(balance).await;
        assert!(Process::start(&scene.storage, "").await.terminate().success());
    }
    assert!(scene.file("index.damaged").exists());
}

/// sled skips the rest of a segment in which it finds a fault, and carries on with the next.
#[tokio::test(flavor = "multi_thread")]
async fn damage_anywhere_in_the_index_changes_no_answer() {
    let storage = Storage::sled();
    let (broker, mut users) = (Process::start(&storage, "limits.rate_limits = false").await, Vec::new());
    for _ in 0..320 {
        users.push(broker.user_with(|policy| policy.with_scope(&"a long label ".repeat(300))).await);
    }
    assert!(broker.terminate().success());
    let (index, sound) = (storage.data_dir().join("ledger/index"), storage.folder.path().join("sound"));
    copy_folder(&index, &sound);
    let log = fs::read(sound.join("db")).unwrap();
    let flipped = |eighths: usize| {
        let mut log = log.clone();
        let position = log.len() * eighths / 8 + 5000;
        log[position] ^= 1;
        ("db", log)
    };
    let others = [("db", log[..log.len() / 2].to_vec()), ("conf", b"segment_size: 1".to_vec())];

    for (file, damaged) in (0..7).map(flipped).chain(others) {
        fs::remove_dir_all(&index).unwrap();
        copy_folder(&sound, &index);
        fs::write(index.join(file), damaged).unwrap();
        let broker = Process::start(&storage, "limits.rate_limits = false").await;
        let client = broker.client().await;
        for user in &users {
            let balance = client.acting_for(user.address(), user.key.clone()).balance("usdc").await;
            assert_eq!(balance.unwrap(), 1000.into());
        }
        broker.kill();
    }
    assert!(index.with_extension("damaged").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn half_a_snapshot_of_the_index_is_cleared() {
    let scene = Scene::after_a_crash().await;
    fs::write(scene.file("index/snap.7FFFFFFFFFFFFFFF.generating"), "half a snapshot").unwrap();
    scene.assert_carries_on_with(989).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_journal_that_is_short_newer_or_gone_is_refused_by_name() {
    let scene = Scene::after_a_stop().await;
    scene.edit_journal(|journal| _ = journal.pop());
    scene.assert_refused("the journal lacks entries that its index has");
    scene.edit_journal(|journal| journal[19] = 99);
    scene.assert_refused("format version 99");
    scene.edit_journal(Vec::clear);
    scene.assert_refused("is not a journal");
    fs::remove_file(scene.file("journal")).unwrap();
    scene.assert_refused("journal is missing");
}
