//! Variables, keystores and firewalls as people have them.

use std::{
    fs,
    io::{BufRead, BufReader},
    net::TcpListener,
    process::Stdio,
};

use alloy_primitives::{hex, keccak256};
use aws_lc_rs::{
    cipher::{AES_128, EncryptingKey, EncryptionContext, UnboundCipherKey},
    pbkdf2,
};

use crate::support::*;

/// A keystore with the password `pw`. Leading zeros are left out of `secret` and `iv`, as some programs do.
fn keystore(secret: [u8; 32], iv: [u8; 16]) -> Value {
    let as_number = |bytes: &[u8]| bytes.iter().copied().skip_while(|byte| *byte == 0).collect::<Vec<_>>();
    let (mut derived, mut ciphertext) = ([0; 32], as_number(&secret));
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, 1.try_into().unwrap(), &[1], b"pw", &mut derived);
    let cipher = EncryptingKey::ctr(UnboundCipherKey::new(&AES_128, &derived[..16]).unwrap()).unwrap();
    cipher.less_safe_encrypt(&mut ciphertext, EncryptionContext::Iv128(iv.into())).unwrap();
    json!({
        "address": hex::encode(SecretKey::from_bytes(&secret).unwrap().address().as_bytes()),
        "crypto": {
            "cipher": "aes-128-ctr", "cipherparams": { "iv": hex::encode(as_number(&iv)) },
            "ciphertext": hex::encode(&ciphertext), "mac": keccak256([&derived[16..], &ciphertext].concat()),
            "kdfparams": { "c": 1, "prf": "hmac-sha256", "salt": "01" },
        },
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn a_keystore_opens_as_its_own_wallet_or_not_at_all() {
    let shell = Shell::new("").await;
    let whoami = |store: &Value, password: &str| {
        fs::write(shell.folder.path().join("store.json"), store.to_string()).unwrap();
        let mut command = shell.command("whoami -k store.json");
        command.env("VALETKEY_KEY_PASSWORD", password);
        command
    };
    for (key_zeros, iv_zeros, password) in [(1, 0, "pw"), (2, 0, "pw\r"), (0, 1, " pw ")] {
        let (mut secret, mut iv) = ([9; 32], [9; 16]);
        secret[..key_zeros].fill(0);
        iv[..iv_zeros].fill(0);
        let address = SecretKey::from_bytes(&secret).unwrap().address();
        assert_says(output_of(&mut whoami(&keystore(secret, iv), password)), &address.to_string());
    }
    let mut store = keystore([9; 32], [9; 16]);
    assert_says(failure_of(&mut whoami(&store, "")), "set VALETKEY_KEY_PASSWORD");
    for (iv, words) in
        [("09".repeat(15) + "08", "it is damaged: its address is 0x"), ("09".repeat(8), "its iv does not have 16")]
    {
        store["crypto"]["cipherparams"]["iv"] = iv.into();
        assert_says(failure_of(&mut whoami(&store, "pw")), words);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_empty_variable_is_unset_space_is_dropped_and_a_wrong_one_is_named() {
    let shell = Shell::new("").await;
    let user = shell.user_with(|policy| policy.allow("100", "usdc")).await;
    fs::write(shell.folder.path().join("bot.key"), user.key.reveal()).unwrap();
    let with_variable = |line: &str, name: &str, value: &str| {
        let mut command = shell.command(line);
        command
            .env("VALETKEY_KEY", user.key.reveal())
            .env("VALETKEY_WALLET", user.address().to_string())
            .env(name, value);
        command
    };
    let overview = format!("admin wallet {}", user.address());
    for (line, name, value) in [
        ("balance", "VALETKEY_KEY_FILE", String::new()),
        ("balance", "VALETKEY_KEY_FILE", "\r".into()),
        ("balance", "VALETKEY_KEY_FILE", "bot.key\r".into()),
        ("balance", "VALETKEY_WALLET", format!(" {}\r", user.address())),
        ("balance", "VALETKEY_URL", format!("http://{}\r", shell.broker.address)),
        (&overview, "VALETKEY_ADMIN_URL", String::new()),
        (&overview, "VALETKEY_ADMIN_TOKEN", String::new()),
        (&overview, "VALETKEY_CONFIG", String::new()),
        (&overview, "VALETKEY_DATABASE_URL", String::new()),
        (&overview, "VALETKEY_DATA_DIR", "valetkey-data \r".into()),
    ] {
        assert_says(output_of(&mut with_variable(line, name, &value)), "usdc");
    }
    for (line, name) in [
        ("balance", "VALETKEY_WALLET"),
        ("balance", "VALETKEY_KEY"),
        ("balance", "VALETKEY_KEY_FILE"),
        ("balance", "VALETKEY_URL"),
        ("verify", "VALETKEY_DATABASE_URL"),
        ("verify", "VALETKEY_CONFIG"),
        (&overview, "VALETKEY_ADMIN_URL"),
        ("serve", "VALETKEY_LISTEN"),
        ("serve", "VALETKEY_DEV"),
        ("serve", "VALETKEY_LOG_FORMAT"),
    ] {
        assert_says(failure_of(&mut with_variable(line, name, "a slip")), name);
    }
    let by_flag = failure_of(&mut with_variable("balance --wallet 0x12", "VALETKEY_KEY_FILE", ""));
    assert!(by_flag.contains("--wallet") && !by_flag.contains("VALETKEY_WALLET"), "{by_flag}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_data_folder_whose_name_ends_in_cr_is_still_found() {
    let storage = Storage::sled();
    let folder = storage.folder.path().join("data\r");
    Process::spawn(storage.command("serve", "").arg("--data-dir").arg(&folder)).await;
    assert_says(output_of(storage.command("verify", "").env("VALETKEY_DATA_DIR", &folder)), "In order");
}

#[test]
fn a_character_that_looks_like_a_plain_one_is_named() {
    for (setting, words) in [
        ("limits.live_keys =\u{a0}20", "a no-break space (U+00A0)"),
        ("limits.live_keys\u{2003}= 20", "an unusual space (U+2003)"),
        ("limits.live_keys = 20\u{200b}", "an invisible character (U+200B)"),
        ("auth.registration = \u{201c}open\u{201d}", "a curly quote (U+201C)"),
    ] {
        assert_says(failure_of(&mut Storage::sled().command("verify", setting)), words);
    }
}

#[test]
fn every_request_names_the_program() {
    let (storage, key) = (Storage::sled(), SecretKey::random());
    for line in ["balance", "register", "admin reset-time", "serve"] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let mut command = valetkey();
        command.args(line.split(' ')).env("VALETKEY_KEY", key.reveal()).env("VALETKEY_ADMIN_TOKEN", ADMIN_TOKEN);
        command.env("VALETKEY_CONFIG", storage.config_file(&format!("chain = {{ id = 1, rpc_url = '{url}' }}")));
        let _running = Reaped(
            command.env("VALETKEY_URL", &url).env("VALETKEY_ADMIN_URL", &url).stderr(Stdio::null()).spawn().unwrap(),
        );
        let head =
            BufReader::new(listener.accept().unwrap().0).lines().map(Result::unwrap).take_while(|it| !it.is_empty());
        assert_says(
            head.collect::<String>().to_lowercase(),
            concat!("user-agent: valetkey/", env!("CARGO_PKG_VERSION")),
        );
    }
}
