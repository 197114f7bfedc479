//! The command line, as a newcomer and a script use it.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_newcomer_grants_pays_watches_and_revokes() {
    let (shell, shop) = (Shell::new("auth.require_login = true").await, anyone());
    let wallet = shell.run("key new wallet.key");
    assert_eq!(shell.code("grant -k wallet.key --new-key bot.key"), 2, "a key is never unrestricted by default");
    assert_eq!(shell.code("grant -k wallet.key --new-key bot.key --allow usdc=1 --scope tranfser"), 2);
    assert_eq!(shell.code("grant -k wallet.key --new-key bot.key --allow doge=1"), 3);
    let granted = shell
        .json(&format!("grant -k wallet.key --new-key bot.key --allow usdc=100/day --to {shop} --application \x1b[2J"));
    assert_eq!(granted["wallet"], wallet.trim());

    let mut watch =
        Reaped(shell.command("watch -k bot.key").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
    BufReader::new(watch.0.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    assert_says(shell.run(&format!("transfer -k bot.key {shop} 60 usdc")), "60 usdc");
    let refusal: Value =
        failure_of(&mut shell.command(&format!("transfer -k bot.key {shop} 60 usdc --json"))).parse().unwrap();
    assert_eq!((&refusal["reason"], &refusal["available"]), (&json!("allowance_exceeded"), &json!("40")));

    let keys = shell.run("keys -k wallet.key");
    assert!(keys.contains("60 of 100/day usdc") && !keys.contains('\x1b'), "{keys}");
    assert_eq!(shell.json("history -k wallet.key --limit 1")[0]["session_key"], granted["session_key"]);
    assert_eq!(shell.json("balance -k bot.key")[1], json!({ "asset": "usdc", "amount": "940" }));
    shell.run(&format!("revoke -k wallet.key {}", granted["session_key"].as_str().unwrap()));
    assert_says(std::io::read_to_string(watch.0.stdout.take().unwrap()).unwrap(), "transfer  60 usdc from");
    assert_eq!(watch.0.wait().unwrap().code(), Some(3));

    assert_eq!([shell.code("key new wallet.key"), shell.code("balance -k bot.key")], [1, 3]);
    let mut balance = shell.command("balance -k wallet.key");
    shell.broker.kill();
    assert_eq!(balance.output().unwrap().status.code(), Some(4));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_operator_books_revokes_and_invites() {
    let (shell, key) = (Shell::new("").await, SecretKey::random());
    let wallet = key.address();
    for line in [
        "credit WALLET 7.5 usdc --reference a",
        "credit WALLET 7.5 usdc --reference a",
        "debit WALLET 2 usdc --reference b",
    ] {
        shell.run(&format!("admin {}", line.replace("WALLET", &wallet.to_string())));
    }
    assert_says(output_of(shell.command("balance").env("VALETKEY_KEY", key.reveal())), "usdc   5.5");
    let user = shell.broker.grant(&key, |policy| policy).await;
    assert_eq!(shell.json(&format!("admin revoke {wallet}"))["revoked"], json!([user.key.address()]));
    assert_eq!(shell.json("admin invite --max-uses 3")["invitation"].as_str().unwrap().len(), 32);
    assert_says(shell.run("completions bash"), "--new-key");
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_are_read_from_keystores_and_never_from_arguments() {
    let shell = Shell::new("").await;
    let key = SecretKey::from_bytes(&[9; 32]).unwrap();
    eth_keystore::encrypt_key(
        &shell.folder,
        &mut keystore_rand::thread_rng(),
        [9; 32],
        "open sesam\u{e9}",
        Some("store.json"),
    )
    .unwrap();
    fs::write(shell.folder.path().join("notepad.key"), format!("\u{feff}{}\r\n", key.reveal())).unwrap();
    shell.run(&format!("admin credit {} 3 eth --reference a", key.address()));

    let with_password = |password: &str| {
        let mut command = shell.command("balance -k store.json");
        command.env("VALETKEY_KEY_PASSWORD", password);
        command
    };
    for typed in ["open sesam\u{e9}", "\u{ff4f}pen sesame\u{301}"] {
        assert_says(output_of(&mut with_password(typed)), "eth    3");
    }
    assert_says(shell.run("balance -k notepad.key"), "eth    3");
    assert_says(failure_of(&mut with_password("open barley")), "the password is wrong");
    fs::write(shell.folder.path().join("empty.key"), "").unwrap();
    assert_says(failure_of(&mut shell.command("balance -k empty.key")), "empty.key holds no usable key");
    let mistake = failure_of(&mut shell.command(&format!("balance -k {}", key.reveal())));
    assert!(mistake.contains("not the key itself") && !mistake.contains(&key.reveal()[2..]), "{mistake}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_output_says_what_a_command_did_not_do() {
    let (shell, shop) = (Shell::new("").await, anyone());
    let [wallet, key, other] =
        ["wallet", "bot", "other"].map(|name| shell.run(&format!("key new {name}.key")).trim().to_owned());
    let grant = |terms: String| shell.run(&format!("grant -k wallet.key {terms}"));
    grant(format!("{key} --application trader --allow usdc=100/day --allow usdc=10/tx --to {shop} --scope transfer"));
    assert_says(failure_of(&mut shell.command("balance -k bot.key")), "--wallet");

    let renewed = grant(format!("{key} --allow usdc=200/24h"));
    for dropped in [
        "the name \"trader\"",
        "the limit 10/tx usdc",
        &format!("the recipient {shop}"),
        "the restriction to [transfer]",
    ] {
        assert_says(&renewed, &format!("Dropped: {dropped}"));
    }
    assert!(!renewed.contains("100/day") && !renewed.contains("no cap"), "{renewed}");
    grant(format!("{key} --application trader --allow usdc=1"));
    let replacing = grant(format!("{other} --application trader --allow usdc=10/tx"));
    assert_says(&replacing, &format!("replaces key {key}"));
    assert_says(replacing, "total in usdc has no cap");
    assert_says(shell.run("keys -k wallet.key"), "no cap on the usdc total");
    assert_says(shell.run(&format!("revoke -k wallet.key {wallet}")), "keys still pay");
    assert_says(shell.run(&format!("admin revoke {wallet} {wallet}")), "keys still pay");

    for line in [
        "transfer -k wallet.key @ 1 usdc",
        "grant -k wallet.key --new-key x --unrestricted --to @",
        "admin credit @ 1 usdc --reference a",
    ] {
        assert_says(failure_of(&mut shell.command(&line.replace('@', &Address::ZERO.to_string()))), "zero address");
    }
    let too_fine = format!("transfer -k wallet.key {shop} 0.{} usdc", "1".repeat(55));
    assert_says(failure_of(&mut shell.command(&too_fine)), "at most 6 decimal places");
    assert_eq!(shell.code("grant -k wallet.key --new-key x --unrestricted --expires-in 1M"), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_renewal_does_not_say_that_it_replaces_sub_keys() {
    let shell = Shell::new("").await;
    let user = shell.broker.grant(&SecretKey::random(), |policy| policy.with_scope("may:delegate")).await;
    user.hire(|terms| terms.allow("1", "usdc")).await.unwrap();
    let line = format!("grant {} --application arcade --allow usdc=5", user.key.address());
    let renewed = output_of(shell.command(&line).env("VALETKEY_KEY", user.wallet.reveal()));
    assert!(renewed.contains("replace its earlier") && !renewed.contains("replaces key"), "{renewed}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_that_leaves_ends_a_command_quietly() {
    let shell = Shell::new("").await;
    shell.broker.grant(&SecretKey::random(), |policy| policy).await;
    for line in
        ["backup saved", "restore saved --data-dir copy", "verify --data-dir copy", "export", "demo", "completions zsh"]
    {
        let (_, closed) = std::io::pipe().unwrap();
        let output = shell.command(line).stdout(closed).output().unwrap();
        assert_eq!((output.status.code(), String::from_utf8_lossy(&output.stderr).as_ref()), (Some(0), ""), "{line}");
    }
}
