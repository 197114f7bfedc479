use std::fs;

use crate::support::*;

const ANY_PORTS: [&str; 4] = ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"];

#[test]
fn the_demo_tells_its_story() {
    let story = output_of(valetkey().arg("demo"));
    for line in ["allowance exceeded: 60 required, 40 available", "60 of 100 usdc used", "session revoked", "940 usdc"]
    {
        assert_says(&story, line);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_start_makes_private_secrets_and_later_ones_keep_them() {
    let home = tempfile::tempdir().unwrap();
    let start = async || {
        Process::spawn(valetkey().arg("serve").args(ANY_PORTS).env("VALETKEY_LOG", "trace").current_dir(&home)).await
    };
    let first = start().await;
    let (address, log) = (first.client().await.broker_address(), first.log());
    assert!(first.terminate().success());
    for name in ["broker.key", "admin.token"] {
        let path = home.path().join("valetkey-data").join(name);
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&fs::metadata(&path).unwrap()) & 0o777, 0o600);
        assert!(!log.contains(fs::read_to_string(path).unwrap().trim()));
    }
    assert_eq!(start().await.client().await.broker_address(), address);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flag_beats_a_variable_which_beats_the_file() {
    let storage = Storage::sled();
    let [by_variable, by_flag] = ["variable", "flag"].map(|name| storage.folder.path().join(name));
    let mut command = storage.command("serve", "");
    Process::spawn(command.env("VALETKEY_DATA_DIR", &by_variable)).await;
    assert!(by_variable.exists() && !storage.data_dir().exists());
    Process::spawn(command.arg("--data-dir").arg(&by_flag)).await;
    assert!(by_flag.exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn dev_mode_credits_a_wallet_once_and_stays_on_loopback() {
    let storage = Storage::sled();
    assert_says(failure_of(storage.command("serve", "").args(["--dev", "--listen", "0.0.0.0:0"])), "loopback");
    let broker = Process::spawn(storage.command("serve", "").arg("--dev")).await;
    assert_says(broker.get("/health").1, "ok");
    let wallet = SecretKey::random();
    broker.grant(&wallet, |policy| policy).await;
    let balances = broker.grant(&wallet, |policy| policy).await.owner.balances().await.unwrap();
    assert_eq!(balances, ["eth", "usdc", "ytest.usd"].map(|asset| Allocation::new(1000, asset)));
    assert_says(broker.log(), "DEV MODE");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_start_that_cannot_work_names_the_cause() {
    let storage = Storage::sled();
    for (settings, cause) in [
        ("[auth]\nenforce_scopes = true", "line 5: enforce_scopes: unknown field `enforce_scopes`"),
        ("[auth]\nchallenge_ttl_secs = 0", "auth.challenge_ttl_secs is 0"),
        ("[limits]\nsignatures = 0", "limits.signatures is 0"),
        ("assets = [{ symbol = 'a', decimals = 1 }, { symbol = 'A', decimals = 1 }]", "listed twice"),
    ] {
        assert_says(failure_of(&mut storage.command("serve", settings)), cause);
    }
    assert_says(failure_of(storage.command("serve", "").env("VALETKEY_BROKER_KEY", "0x12")), "VALETKEY_BROKER_KEY");
    assert_says(failure_of(storage.command("serve", "").env("VALETKEY_ADMIN_TOKEN", "short")), "admin token");

    let running = Process::start(&storage, "").await;
    assert_says(failure_of(&mut storage.command("serve", "")), "in use by another valetkey process");
    let busy = running.address.to_string();
    assert_says(failure_of(Storage::sled().command("serve", "").args(["--admin-listen", &busy])), "--admin-listen");
    running.kill();
    assert_says(
        failure_of(storage.command("serve", "").env_remove("VALETKEY_BROKER_KEY")),
        "broker.key does not exist",
    );
}
