//! No command loses or doubles money unasked.

use std::{
    collections::BTreeMap,
    fs,
    os::unix::{
        fs::{MetadataExt, PermissionsExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::Command,
};

use crate::support::*;

const NOBODY: u32 = 65_534;

on_each_store!(dev_mode_mints_nothing_into_a_real_ledger, a_ledger_that_dev_mode_has_touched_says_so);

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let read =
        |path: PathBuf| if path.is_dir() { contents(&path) } else { [(path.clone(), fs::read(path).unwrap())].into() };
    folder.read_dir().unwrap().flat_map(|file| read(file.unwrap().path())).collect()
}

fn is_root(storage: &Storage) -> bool {
    storage.folder.path().metadata().unwrap().uid() == 0
}

/// `valetkey` in the store's folder, which has its secrets in `data`. Under root, whom no permission binds, it is run by
/// another user.
fn as_a_user(storage: &Storage, subcommand: &str) -> Command {
    let program = storage.folder.path().join("valetkey");
    if !program.exists() {
        output_of(Command::new("cp").arg(valetkey().get_program()).arg(&program));
        fs::set_permissions(&*storage.folder, fs::Permissions::from_mode(0o777)).unwrap();
    }
    let mut command = Command::new(program);
    command.env_clear().current_dir(&*storage.folder).arg(subcommand).arg("--config").arg(storage.config_file(""));
    if is_root(storage) {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

#[tokio::test(flavor = "multi_thread")]
async fn reading_tools_change_nothing_and_need_no_write() {
    let storage = Storage::sled();
    let broker = Process::spawn(&mut storage.faulty_server()).await;
    let user = broker.user().await;
    user.pay(1).await.unwrap();
    storage.set_fault("power-fails", 0b10);
    user.pay(1).await.unwrap_err();
    broker.kill();

    let (before, chmod) = (contents(&storage.data_dir()), |mode| {
        output_of(Command::new("chmod").args(["-R", mode]).arg(storage.data_dir()))
    });
    let report = output_of(&mut storage.command("verify", ""));
    assert_says(&report, "1 used by keys");
    assert_says(&report, "part of a commit that was never answered");
    let exported = output_of(&mut storage.command("export", ""));
    storage.back_up();
    assert!(contents(&storage.data_dir()) == before);

    chmod("a=rX");
    assert_eq!(output_of(&mut as_a_user(&storage, "verify")), report);
    assert_eq!(output_of(&mut as_a_user(&storage, "export")), exported);
    output_of(as_a_user(&storage, "backup").arg("saved"));
    chmod("u+w");
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_restored_belongs_to_the_folders_owner() {
    let source = Storage::sled();
    let user = Process::start(&source, "").await.user().await;
    let target = Storage::sled();
    fs::create_dir(target.data_dir()).unwrap();
    chown(target.data_dir(), is_root(&target).then_some(NOBODY), None).unwrap();
    output_of(target.command("restore", "").arg(source.back_up()));

    let mut serve = as_a_user(&target, "serve");
    serve.env("VALETKEY_BROKER_KEY", source.key.reveal());
    assert_eq!(user.on(&*Process::spawn(&mut serve).await).await.balance().await, 1000.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_ledger_is_replaced_only_on_purpose() {
    for is_key_stored in [true, false] {
        let storage = Storage::sled();
        let mut serve = storage.command("serve", "");
        if is_key_stored {
            serve.env_remove("VALETKEY_BROKER_KEY");
        }
        assert_says(Process::spawn(&mut serve).await.log(), "is new, and empty");
        assert!(!Process::spawn(&mut serve).await.log().contains("is new"));
        for _ in 0..2 {
            fs::remove_dir_all(storage.data_dir().join("ledger")).unwrap();
            let consent = storage.data_dir().join("new-ledger");
            let refusal = failure_of(serve.stderr(std::process::Stdio::piped()));
            assert_says(refusal, &format!("make the empty file {}", consent.display()));
            fs::write(consent, "").unwrap();
            assert_says(Process::spawn(&mut serve).await.log(), "is new, and empty");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn neither_side_of_a_migration_passes_for_the_other() {
    let folder = Storage::sled();
    Process::start(&folder, "").await.user().await;
    let database = Storage { database: Storage::postgres().database, ..folder.clone() };
    assert_says(failure_of(&mut database.command("serve", "")), "holds no");

    output_of(&mut database.command("migrate", ""));
    assert_says(output_of(&mut folder.command("verify", "")), "lacks every change since");
    let saved = folder.folder.path().join("saved");
    for tool in [folder.command("backup", "").arg(saved), &mut folder.command("export", "")] {
        assert_says(String::from_utf8(tool.output().unwrap().stderr).unwrap(), "lacks every change since");
    }
}

async fn dev_mode_mints_nothing_into_a_real_ledger(storage: Storage) {
    Process::start(&storage, "").await.user().await;
    assert_says(failure_of(storage.command("serve", "").arg("--dev")), "has never run under --dev");
    assert!(!Process::start(&storage, "").await.log().contains("--dev"));
}

async fn a_ledger_that_dev_mode_has_touched_says_so(storage: Storage) {
    Process::spawn(storage.command("serve", "").arg("--dev")).await.user().await;
    let copy = Storage { key: storage.key.clone(), ..Storage::sled() };
    output_of(copy.command("restore", "").arg(storage.back_up()));
    for storage in [&storage, &storage, &copy] {
        assert_says(Process::start(storage, "").await.log(), "has run under --dev");
    }
    Process::spawn(storage.command("serve", "").arg("--dev")).await;
}
