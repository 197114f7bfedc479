//! The command line, as the owner of many bots uses it.

use valetkey_protocol::SystemClock;

use crate::support::*;

/// With the files `wallet.key`, and `NAME.key` for each of `grants`.
async fn owner_of(grants: &[(&str, &str)]) -> Shell {
    let shell = Shell::new("").await;
    shell.run("key new wallet.key");
    for (name, terms) in grants {
        shell.run(&format!("grant -k wallet.key --new-key {name}.key --application {name} {terms}"));
    }
    shell
}

fn key_in(shell: &Shell, file: &str) -> Value {
    shell.json(&format!("whoami -k {file}.key"))["key"].clone()
}

async fn agent_in(shell: &Shell, file: &str) -> Agent {
    let read = |name: String| std::fs::read_to_string(shell.folder.path().join(name)).unwrap();
    let key: SecretKey = read(format!("{file}.key")).parse().unwrap();
    shell.broker.client().await.acting_for(read(format!("{file}.key.wallet")).trim().parse().unwrap(), key)
}

fn within_100_columns(text: String) -> String {
    assert!(text.lines().all(|line| line.chars().count() <= 100), "{text}");
    text
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_are_paused_resumed_and_revoked_by_name_or_all_at_once() {
    let limit = "--allow usdc=100";
    let shell = owner_of(&[("trader", limit), ("scraper", limit), ("old", limit)]).await;
    let pays = |name: &str| shell.code(&format!("transfer -k {name}.key {} 1 usdc", anyone())) == 0;
    shell.run("revoke -k wallet.key old");
    shell.run("pause -k wallet.key old trader");
    assert_eq!([pays("trader"), pays("scraper")], [false, true]);
    assert_says(shell.run("renew -k wallet.key trader"), "stays paused");
    assert_eq!(
        shell.json("pause -k wallet.key --all")["session_keys"],
        json!([key_in(&shell, "scraper")["session_key"]])
    );
    shell.run("resume -k wallet.key --all");
    assert_says(failure_of(&mut shell.command("pause -k wallet.key trader tarder")), "no live key named \"tarder\"");
    assert_eq!([pays("trader"), pays("scraper")], [true, true]);

    assert_eq!([shell.code("pause -k wallet.key"), shell.code("revoke -k wallet.key --all trader")], [2, 2]);
    let secret = SecretKey::random().reveal();
    assert!(!failure_of(&mut shell.command(&format!("revoke -k wallet.key {secret}"))).contains(&secret[2..]));
    shell.run("revoke -k wallet.key --all");
    assert_eq!(shell.json("keys -k wallet.key"), json!([]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_renewal_changes_only_what_it_is_told_to() {
    let terms = format!("--allow usdc=100/day --allow usdc=10/tx --scope transfer --may ask --to {}", anyone());
    let shell = owner_of(&[("trader", &format!("{terms} --expires-at 2099-01-31"))]).await;
    shell.run("renew -k wallet.key trader --allow USDC=200/24h");
    let renewed = key_in(&shell, "trader");
    let limits: Vec<_> = renewed["allowances"].as_array().unwrap().iter().map(|it| &it["allowance"]).collect();
    assert_eq!(json!([limits, renewed["may"], renewed["permissions"]]), json!([["10", "200"], ["ask"], ["transfer"]]));
    assert_eq!(renewed["expires_at"], "2099-01-31T00:00:00Z");
    assert_says(renewed["scope"].as_str().unwrap(), "to:0x");

    shell.run("renew -k wallet.key trader --expires-at 2098-01-01T01:00:00+01:00");
    assert_eq!(key_in(&shell, "trader"), with(renewed.clone(), json!({ "expires_at": "2098-01-01T00:00:00Z" })));

    shell.run("grant -k wallet.key --new-key next.key --application trader --allow usdc=1");
    let replaced = format!("renew -k wallet.key {}", renewed["session_key"].as_str().unwrap());
    assert_says(failure_of(&mut shell.command(&replaced)), "was replaced");

    let expired = shell.json("grant -k wallet.key --new-key a.key --application brief --allow usdc=1 --expires-in 5s");
    eventually("the key expires", async || shell.code("whoami -k a.key") == 3).await;
    shell.run("grant -k wallet.key --new-key b.key --application brief --allow usdc=1");
    let by_address = format!("renew -k wallet.key {}", expired["session_key"].as_str().unwrap());
    assert_says(failure_of(&mut shell.command(&by_address)), "has another key now");
    shell.run("revoke -k wallet.key brief");
    assert_says(failure_of(&mut shell.command("renew -k wallet.key brief")), "fits 2 keys");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sub_key_stands_under_its_parent_and_cannot_take_another_name() {
    let shell = owner_of(&[("trader", "--allow usdc=100 --may delegate"), ("scraper", "--allow usdc=1")]).await;
    assert_eq!(shell.code("delegate -k scraper.key --new-key worker.key --allow usdc=1"), 3);
    let worker = shell.json("delegate -k trader.key --new-key worker.key --name scraper --allow usdc=5");
    shell.run(&format!("transfer -k worker.key {} 5 usdc", anyone()));
    assert_eq!(shell.json("history -k wallet.key --key trader/scraper")[0]["session_key"], worker["session_key"]);
    assert_eq!(shell.json("pause -k wallet.key scraper")["session_keys"][0], key_in(&shell, "scraper")["session_key"]);

    let [parent, child] = [&worker["parent"], &worker["session_key"]].map(|it| it.as_str().unwrap());
    assert_eq!(shell.json("pause -k wallet.key trader")["session_keys"], json!([parent]));
    let table = shell.run("keys -k wallet.key");
    let row = table.lines().find(|line| line.starts_with(child)).unwrap();
    assert!(row.contains("└ scraper") && row.contains("paused") && table.find(parent) < table.find(child), "{table}");

    assert_says(shell.run(&format!("rotate -k wallet.key {parent} --new-key next.key")), "sub-keys are revoked");
    assert_eq!(key_in(&shell, "next")["allowances"][0]["used"], "5");
    assert_eq!([shell.code("whoami -k trader.key"), shell.code("whoami -k worker.key")], [3, 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_approval_is_shown_whole_and_paid_once() {
    let (shell, shop) = (owner_of(&[("trader", "--allow usdc=1 --may ask")]).await, anyone());
    let (bot, mut ids) = (agent_in(&shell, "trader").await, Vec::new());
    for reference in ["rent", "yacht"] {
        let request = RequestApproval::new(shop, Transfer::new(shop, 300, "usdc").allocations, reference);
        ids.push(bot.request_approval(&request.with_note(&"\x1b[2J please ".repeat(15))).await.unwrap().id);
    }
    let listed = within_100_columns(shell.run("approvals -k wallet.key"));
    assert!(listed.contains(&format!("300 usdc to {shop}")) && !listed.contains('\x1b'), "{listed}");
    assert_eq!(shell.code(&format!("approve -k trader.key {}", ids[0])), 3);
    for line in [format!("approve -k wallet.key {}", ids[0]), format!("deny -k wallet.key {}", ids[1])] {
        assert_eq!(shell.json(&line), shell.json(&line));
    }
    assert_eq!([ids[1], 99].map(|id| shell.code(&format!("approve -k wallet.key {id}"))), [3, 1]);
    assert_eq!((bot.balance("usdc").await.unwrap(), shell.json("approvals -k wallet.key")), (700.into(), json!([])));
}

#[tokio::test(flavor = "multi_thread")]
async fn payments_and_holds_are_found_and_fit_the_terminal() {
    let (name, shop) = ("n".repeat(60), anyone());
    let shell = owner_of(&[(&name, "--allow usdc=500/day --allow eth=1"), ("other", "--allow usdc=9")]).await;
    let (bot, long) = (agent_in(&shell, &name).await, "r".repeat(120));
    shell.run(&format!("transfer -k {name}.key {shop} 0.000000000000000015 eth --reference {long}"));
    for _ in 0..101 {
        bot.transfer(Transfer::new(shop, 1, "usdc")).await.unwrap();
    }
    shell.run(&format!("transfer -k other.key {shop} 2 usdc"));
    let (expires_at, reference) = (SystemClock.now().as_secs() + 600, long.replace('r', "h"));
    let hold = CreateHold { payee: shop, asset: "usdc".into(), amount: 7.into(), reference, expires_at };
    bot.create_hold(&hold).await.unwrap();

    let history = |flags: &str| shell.json(&format!("history -k wallet.key {flags}"));
    let found = history(&format!("--reference {long}"));
    assert_eq!((&found[0]["reference"], found.as_array().unwrap().len()), (&json!(long), 1));
    assert_eq!(history(&format!("--key {name} --asset eth")), found);
    assert_eq!(history(&format!("--after {} --limit 1", found[0]["id"].as_u64().unwrap() - 1)), found);
    assert_eq!((history("--offset 103 --limit 1"), history("--offset 999")), (found.clone(), json!([])));

    let wallet = bot.wallet();
    assert_eq!(shell.json(&format!("admin payments --wallet {wallet} --key {name} --asset eth")), found);
    assert_eq!(shell.json("admin payments --limit 2")[1]["amount"], "2");
    for (line, phrase) in [
        ("history -k wallet.key --asset eth".into(), "0.000000000000000015"),
        ("holds -k wallet.key --status pending".into(), "7 usdc"),
        ("keys -k wallet.key".into(), "108 of 500/day usdc"),
        ("whoami -k other.key".into(), "2 of 9 usdc"),
        (format!("admin wallet {wallet}"), "hhh…"),
    ] {
        assert_says(within_100_columns(shell.run(&line)), phrase);
    }
    assert_eq!(shell.json(&format!("admin revoke {wallet} other"))["revoked"].as_array().unwrap().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wallet_registers_where_no_socket_opens_to_it() {
    let shell = Shell::new("[auth]\nregistration = 'invite'\nrequire_login = true").await;
    shell.run("key new wallet.key");
    assert_eq!([shell.code("whoami -k wallet.key"), shell.code("register -k wallet.key")], [3, 3]);
    shell.run(&format!("register -k wallet.key {}", shell.run("admin invite").trim()));
    assert_says(shell.run("whoami -k wallet.key"), "by its own key");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failure_to_connect_names_the_url_but_no_password() {
    let shell = owner_of(&[]).await;
    let address = shell.broker.address.to_string();
    let commands = ["keys -k wallet.key --url", "register -k wallet.key --url", "admin invite --admin-url"]
        .map(|line| shell.command(&format!("{line} http://me:hunter2@{address}")));
    shell.broker.kill();
    for mut command in commands {
        let said = failure_of(&mut command);
        assert!(said.contains(&format!("://{address}")) && !said.contains("hunter2"), "{said}");
    }
}
