//! What each payment did to a wallet, and finding payments by key and by time.

use std::collections::BTreeMap;

use crate::{
    payments::{approvals::request, apps::table},
    support::*,
};

on_each_store!(
    each_row_says_what_it_did_and_for_whom,
    months_join_up_after_the_time_was_reset,
    a_wallet_with_very_many_assets_has_its_balances_too
);

/// Gives the wallet's rows, oldest first.
pub async fn assert_rows_add_up(broker: &Broker, wallet: Address) -> Vec<Payment> {
    let rows = broker.admin_outcome("admin_get_payments", &json!({ "wallet": wallet, "after": 0 }))["payments"].take();
    let rows: Vec<Payment> = serde_json::from_value(rows).unwrap();
    let mut sums = BTreeMap::new();
    for row in &rows {
        let sum: &mut Amount = sums.entry(row.transaction.asset.clone()).or_default();
        *sum = row.change.unwrap().apply_to(*sum).unwrap();
        assert_eq!(row.balance, Some(*sum), "{row:?}");
    }
    let held = broker.admin().wallet(wallet).await.unwrap().ledger_balances;
    assert_eq!(sums, BTreeMap::from_iter(held.into_iter().map(|it| (it.asset, it.amount))));
    rows
}

/// Each row's kind, change and key.
pub fn in_brief(rows: &[Payment]) -> Vec<String> {
    let brief = |row: &Payment| {
        let key = row.key.as_ref().map_or("-", |key| &key.name);
        format!("{} {} {key}", row.kind.as_ref().unwrap(), row.change.unwrap())
    };
    rows.iter().map(brief).collect()
}

async fn each_row_says_what_it_did_and_for_whom(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let desk = broker.user_with(|policy| policy.allow("100", "usdc").with_scope("may:delegate,may:ask")).await;
    let bot = desk.hire(|terms| terms.allow("60", "usdc").with_scope("may:ask").with_name("bot")).await.unwrap();
    let shop = broker.user().await;
    let hold = CreateHold::new(shop.address(), 50, "usdc", "call", broker.time.now().plus(HOUR));
    shop.owner.settle_hold(bot.bot.create_hold(&hold).await.unwrap().id, 2).await.unwrap();
    desk.owner.approve(&bot.bot.request_approval(&request(shop.address(), 400, "rent")).await.unwrap()).await.unwrap();
    desk.bot.call(&table(&[&desk, &shop], 1, &[5])).await.unwrap();
    broker.admin().debit(desk.address(), 1, "usdc", "fee").await.unwrap();

    let rows = assert_rows_add_up(&broker, desk.address()).await;
    let of_bot = ["hold -50 arcade/bot", "hold_return 48 arcade/bot", "approved_payment -400 arcade/bot"];
    assert_eq!(
        in_brief(&rows),
        [&["deposit 1000 -"][..], &of_bot, &["stake -5 arcade", "operator_debit -1 -"]].concat()
    );
    let shops = Some(shop.address());
    assert_eq!(Vec::from_iter(rows.iter().map(|row| row.counterparty)), [None, shops, shops, shops, None, None]);
    let received = assert_rows_add_up(&broker, shop.address()).await;
    assert_eq!(in_brief(&received), ["deposit 1000 -", "hold_settlement 2 -", "payment 400 -"]);

    let mut query = GetPayments::after(0);
    query.key_id = rows[1].key.as_ref().map(|key| key.id);
    assert_eq!(in_brief(&desk.owner.payments(&query).await.unwrap()), of_bot);
    assert_eq!(shop.owner.payments(&query).await.unwrap(), []);
    query.asset = Some("usdc".into());
    assert_eq!(reason(desk.owner.payments(&query).await), Reason::InvalidParams);
}

async fn months_join_up_after_the_time_was_reset(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, start) = (broker.user().await, broker.time.now());
    let pay_at = async |hours: u32| {
        broker.time.set(start.plus(hours * HOUR));
        user.owner.transfer(Transfer::new(anyone(), u64::from(hours), "usdc")).await.unwrap();
    };
    pay_at(1).await;
    pay_at(500).await;
    let broker = broker.restart("").await;
    broker.time.set(start.plus(2 * HOUR));
    output_of(&mut broker.reset_time());
    let user = user.on(&broker).await;
    broker.time.set(start.plus(3 * HOUR));
    user.owner.transfer(Transfer::new(anyone(), 3, "usdc")).await.unwrap();

    let mut stretches = Vec::new();
    for hours in [0, 1, 2, 3, 4, 600].windows(2) {
        let mut query = GetPayments::after(0);
        [query.since, query.until] = [hours[0], hours[1]].map(|it: u32| Some(start.plus(it * HOUR).as_secs()));
        let rows = user.owner.payments(&query).await.unwrap();
        stretches.push(Vec::from_iter(rows.iter().map(|row| row.transaction.amount)));
    }
    assert_eq!(json!(stretches), json!([["1000"], ["1"], ["500"], ["3"], []]));
}

async fn a_wallet_with_very_many_assets_has_its_balances_too(storage: Storage) {
    let symbols = Vec::from_iter((0..60).map(|number| format!("a-long-symbol-{number}")));
    let assets = Vec::from_iter(symbols.iter().map(|symbol| format!("{{ symbol = '{symbol}', decimals = 0 }}")));
    let broker = Embedded::start(&storage, &format!("assets = [{}]", assets.join(","))).await;
    let wallet = anyone();
    for symbol in symbols.iter().chain(&symbols[..3]) {
        broker.credit(wallet, 1_000_000, symbol).await;
    }
    assert_eq!(assert_rows_add_up(&broker, wallet).await.len(), 63);
}
