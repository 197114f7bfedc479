//! `valetkey statement`, and `history --by`.

use std::fs;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_statement_adds_up_in_each_form_and_its_text_stays_text() {
    let shell = Shell::new("").await;
    let desk = shell.user_with(|policy| policy.allow("500", "usdc").with_scope("may:delegate")).await;
    let bot = desk.hire(|terms| terms.allow("500", "usdc").with_name("bot")).await.unwrap();
    fs::write(shell.folder.path().join("owner.key"), desk.wallet.reveal()).unwrap();
    // More than a page.
    let wages = TransferBatch::new([(); 100].map(|()| BatchItem::new(anyone(), amount("0.5"), "usdc")), "=1+1");
    bot.bot.transfer_batch(&wages).await.unwrap();
    desk.bot.transfer(Transfer::new(anyone(), 7, "usdc").with_reference("007")).await.unwrap();

    let line = "statement -k owner.key --since 2020-01-01 --asset usdc";
    let usdc = shell.json(line)["assets"][0].take();
    let rows =
        usdc["rows"].as_array().unwrap().iter().map(|row| json!([row["key"]["name"], row["count"], row["change"]]));
    assert_eq!(Value::from_iter(rows), json!([[null, 1, "1000"], ["arcade", 1, "-7"], ["arcade/bot", 100, "-50"]]));
    assert_eq!((&usdc["opening"], &usdc["closing"]), (&json!("0"), &json!("943")));

    let text = shell.run(&format!("{line} --csv"));
    let lines: Vec<_> = csv::Reader::from_reader(text.as_bytes()).into_records().map(Result::unwrap).collect();
    let sum = lines
        .iter()
        .try_fold(Amount::ZERO, |sum, line| line[4].parse::<valetkey_protocol::Change>().unwrap().apply_to(sum));
    assert_eq!((sum, &lines[1][9], &lines[101][9]), (Some(943.into()), "'=1+1", "'007"));

    let idle = shell.json("statement -k owner.key --since 2999-01-01 --asset usdc")["assets"].take();
    assert_eq!(idle, json!([{ "asset": "usdc", "opening": "943", "closing": "943", "rows": [] }]));
    assert_says(failure_of(&mut shell.command("statement -k owner.key --month 2026-13")), "2026-11");
    assert_says(failure_of(&mut shell.command("statement -k owner.key --asset gold")), "never held");

    let count = |flags| shell.json(&format!("history -k owner.key --by arcade{flags}")).as_array().unwrap().len();
    assert_eq!([count(""), count(" --with-sub-keys")], [1, 20]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refund_is_made_once_and_lessens_the_keys_spending() {
    let shell = Shell::new("").await;
    let buyer = shell.user_with(|policy| policy.allow("50", "usdc")).await;
    let shop = shell.user_with(|policy| policy).await;
    fs::write(shell.folder.path().join("owner.key"), buyer.wallet.reveal()).unwrap();
    fs::write(shell.folder.path().join("shop.key"), shop.wallet.reveal()).unwrap();
    let id = buyer.bot.transfer(Transfer::new(shop.address(), 10, "usdc")).await.unwrap()[0].id;

    let line = format!("refund -k shop.key {id} 7.5 --reference return");
    assert_eq!(shell.json(&line)[0]["amount"], "7.5");
    assert_says(shell.run(&line), "made before");
    assert_says(failure_of(&mut shell.command(&format!("refund -k shop.key {id} 3"))), "only 2.5 usdc");
    let statement = shell.run("statement -k owner.key --since 2020-01-01 --asset usdc");
    assert_says(statement.lines().find(|line| line.starts_with("Spent by keys")).unwrap(), " 2.5 usdc");
}
