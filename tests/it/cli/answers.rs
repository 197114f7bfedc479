//! What the command line says of money and of keys is true.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use crate::{payments::approvals::request, support::*};

fn as_key(shell: &Shell, user: &User, line: &str) -> Command {
    let mut command = shell.command(line);
    command.env("VALETKEY_KEY", user.key.reveal()).env("VALETKEY_WALLET", user.address().to_string());
    command
}

fn as_wallet(shell: &Shell, user: &User, line: &str) -> Command {
    let mut command = shell.command(line);
    command.env("VALETKEY_KEY", user.wallet.reveal());
    command
}

#[tokio::test(flavor = "multi_thread")]
async fn a_payment_that_was_made_before_says_when_and_by_which_key() {
    let shell = Shell::new("").await;
    let night = shell.user_with(|policy| policy.with_scope("may:ask")).await;
    let day = shell.broker.grant(&night.wallet, |policy| Policy { application: "day".into(), ..policy }).await;
    let order = format!("transfer {} 10 usdc --reference order-1", anyone());
    let json_of = |mut command: Command| output_of(command.arg("--json")).parse::<Value>().unwrap();
    let made = json_of(as_key(&shell, &night, &order))[0].take();
    assert!(made.get("made_before").is_none());

    let made_before = json!({ "at": made["created_at"], "by": night.key.address(), "name": "arcade" });
    assert_eq!(
        json_of(as_key(&shell, &day, &order)),
        json!([with(made.clone(), json!({ "made_before": made_before }))])
    );
    let words =
        format!("made before, at {}, by\nkey {} (arcade)", made["created_at"].as_str().unwrap(), night.key.address());
    assert_says(output_of(&mut as_key(&shell, &day, &order)), &words);
    night.owner.revoke(day.key.address()).await.unwrap();
    assert_says(output_of(&mut as_key(&shell, &day, &order)), "a key that could not be looked up");

    let approval = night.bot.request_approval(&request(anyone(), 1, "asked")).await.unwrap();
    let booking = format!("admin credit {} 1 usdc --reference a", night.address());
    for (line, words) in
        [(format!("approve {}", approval.id), "by\nthe wallet itself"), (booking, "booked before, at 2")]
    {
        assert!(!output_of(&mut as_wallet(&shell, &night, &line)).contains("before"));
        assert_says(output_of(&mut as_wallet(&shell, &night, &line)), words);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_is_not_reported_while_an_earlier_try_can_still_pay() {
    let shell = Shell::new("").await;
    let (user, freezer) =
        (shell.user_with(|policy| policy.allow("100", "usdc")).await, Freezer::before(&shell.broker, "transfer").await);
    user.owner.pause(&PauseSessionKeys::all()).await.unwrap();
    let mut command = as_key(&shell, &user, &format!("transfer {} 7 usdc", anyone()));
    let paying = command.env("VALETKEY_URL", &freezer.url).stdout(Stdio::piped()).spawn().unwrap();
    freezer.refusals(2).await;
    user.owner.resume(&ResumeSessionKeys::all()).await.unwrap();
    freezer.thaw();
    let output = paying.wait_with_output().unwrap();
    assert!(output.status.success() && !String::from_utf8_lossy(&output.stdout).contains("before"), "{output:?}");
    assert_eq!(user.used().await, 7.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_renewal_says_beforehand_which_limits_count_from_now() {
    let shell = Shell::new("").await;
    let user = shell.user_with(|policy| policy.allow("1000", "usdc")).await;
    user.pay(90).await.unwrap();
    for (line, words) in [
        ("renew arcade --allow usdc=100/day", "The limit 100/day usdc counts from now, and starts with nothing.\n"),
        ("renew arcade --allow usdc=5/hour --allow usdc=2000 --allow usdc=200/24h --allow usdc=3/tx", ""),
        (
            "grant arcade --allow usdc=500/week",
            "500/week usdc counts from now, and starts with only what 200/24h usdc holds.\n",
        ),
        ("grant --new-key next.key --application arcade --allow usdc=1", "The limits count from now, and not what key"),
    ] {
        let output = as_wallet(&shell, &user, line).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.success() && said.contains(words) && said.is_empty() == words.is_empty(),
            "{line}: {said}"
        );
    }
    let renewed = output_of(&mut as_wallet(&shell, &user, "renew arcade --allow usdc=1/day --json"));
    assert_says(renewed.parse::<Value>().unwrap()["counts_from_now"][0].as_str().unwrap(), "1/day usdc");
}

#[tokio::test(flavor = "multi_thread")]
async fn watch_tells_a_keys_pause_powers_parent_and_name() {
    let shell = Shell::new("").await;
    let desk = shell.user_with(|policy| policy.with_scope("may:delegate,may:ask")).await;
    let worker = desk.hire(|terms| terms.allow("1", "usdc").with_name("w1").with_scope("may:ask")).await.unwrap();
    let watch = |line| {
        let mut child =
            Reaped(as_wallet(&shell, &desk, line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
        BufReader::new(child.0.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        (BufReader::new(child.0.stdout.take().unwrap()).lines().map(Result::unwrap), child)
    };
    let [(mut words, _for_people), (mut events, _for_scripts)] = ["watch", "watch --json"].map(watch);
    let [parent, child] = [desk.key.address(), worker.key.address()];
    desk.owner.pause(&PauseSessionKeys::listed([child])).await.unwrap();
    assert_says(words.next().unwrap(), &format!("{child} is paused: 0 of 1 usdc, may ask (arcade/w1, below {parent})"));
    let key = events.next().unwrap().parse::<Value>().unwrap()["session_key"].take();
    assert_eq!(json!([key["paused"], key["may"], key["parent"], key["name"]]), json!([true, ["ask"], parent, "w1"]));

    desk.owner.pause(&PauseSessionKeys::listed([parent])).await.unwrap();
    assert_says(words.next().unwrap(), &format!("{parent} is paused"));
    desk.owner.resume(&ResumeSessionKeys::listed([child])).await.unwrap();
    assert_says(words.next().unwrap(), &format!("{child} is paused"));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_applications_name_means_the_key_that_the_wallet_granted() {
    let shell = Shell::new("").await;
    for name in ["desk".to_owned(), "0f".repeat(16), "0f".repeat(20), "0f".repeat(32)] {
        let desk = shell.user_with(|it| Policy { application: name.clone(), ..it.with_scope("may:delegate") }).await;
        let worker = desk.hire(|terms| terms.allow("1", "usdc").with_name("w1")).await.unwrap();
        for (named, key) in [(name.clone(), &desk.key), (format!("{name}/w1"), &worker.key)] {
            let paused = output_of(&mut as_wallet(&shell, &desk, &format!("pause {named}")));
            assert_eq!(paused, format!("Paused {}.\n", key.address()));
        }
        let secret = SecretKey::random().reveal().split_off(2);
        let mistake = failure_of(&mut as_wallet(&shell, &desk, &format!("pause {secret}")));
        assert!(mistake.contains("an address is 0x and 40 hex digits") && !mistake.contains(&secret), "{mistake}");
    }
}
