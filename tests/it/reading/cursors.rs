//! `get_payments`, and the operator's views.

use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::{join, join_all};

use crate::{payments::apps::table, support::*};

on_each_store!(
    pages_follow_a_cursor_either_way,
    a_reader_that_keeps_its_cursor_misses_nothing,
    each_party_sees_the_references_and_keys_that_are_its_business,
    a_key_is_found_by_any_address_that_its_grant_has_had,
    the_operator_sees_everyone_once_and_a_wallet_at_a_glance,
);

async fn rows(broker: &Broker, user: &User, query: Value) -> Vec<Value> {
    let answer = broker.signed("get_payments", query, user.address(), &[&user.wallet]).await;
    answer["payments"].as_array().unwrap_or_else(|| panic!("{answer}")).clone()
}

/// For each row, the values of `fields`.
fn columns(rows: &[Value], fields: &[&str]) -> Value {
    rows.iter().map(|row| fields.iter().map(|field| row[field].clone()).collect::<Value>()).collect()
}

fn ids(rows: &[Value]) -> Vec<u64> {
    rows.iter().map(|row| row["id"].as_u64().unwrap()).collect()
}

async fn pages_follow_a_cursor_either_way(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let mut all = ids(&rows(&broker, &user, json!({})).await);
    let many = Transfer { allocations: vec![Allocation::new(1, "usdc"); 250], ..Transfer::new(anyone(), 1, "usdc") };
    for _ in 0..2 {
        all.extend(user.owner.transfer(many.clone()).await.unwrap().iter().map(|it| it.id));
    }
    // Some are now packed in sled's index, and the rest are not.
    let broker = broker.restart("").await;
    let user = user.on(&broker).await;
    all.push(broker.admin().credit(user.address(), 1, "eth", "in").await.unwrap().id);
    all.push(user.pay(1).await.unwrap()[0].id);

    let newest_first = |ids: &[u64]| ids.iter().rev().copied().collect::<Vec<_>>();
    for (query, expected) in [
        (json!({ "limit": 1000 }), newest_first(&all[403..])),
        (json!({ "after": 0, "limit": 2 }), all[..2].to_vec()),
        (json!({ "after": all[350] }), all[351..451].to_vec()),
        (json!({ "after": all[498] }), all[499..].to_vec()),
        (json!({ "after": all[399], "before": all[403] }), all[400..403].to_vec()),
        (json!({ "before": all[402], "limit": 4 }), newest_first(&all[398..402])),
        (json!({ "asset": "eth" }), vec![all[501]]),
        (json!({ "after": all[502] }), vec![]),
        (json!({ "after": 9, "before": 3 }), vec![]),
        (json!({ "after": u64::MAX.to_string() }), vec![]),
        (json!({ "before": 0 }), vec![]),
    ] {
        assert_eq!(ids(&rows(&broker, &user, query.clone()).await), expected, "{query}");
    }
    for query in [json!({ "asset": "eth", "reference": "in" }), json!({ "reference": "" }), json!({ "after": -1 })] {
        let answer = broker.signed("get_payments", query, user.address(), &[&user.wallet]).await;
        assert_refused(&answer, "invalid_params", &[]);
    }
}

async fn a_reader_that_keeps_its_cursor_misses_nothing(storage: Storage) {
    let assets: Vec<_> = (0..30).map(|number| format!("{{ symbol = 'a{number}', decimals = 0 }}")).collect();
    let broker = Embedded::start(&storage, &format!("assets = [{}]", assets.join(", "))).await;
    let (shop, admin, is_done) =
        (broker.grant(&SecretKey::random(), |it| it).await, broker.admin(), AtomicBool::new(false));
    let pay = async {
        let mut paid = Vec::new();
        for round in 0..30 {
            let credit = async |asset: usize| {
                let reference = uuid::Uuid::new_v4().to_string();
                admin.credit(shop.address(), 1, &format!("a{asset}"), &reference).await.unwrap().id
            };
            paid.extend(join_all([round, 0, 0].map(credit)).await);
        }
        is_done.store(true, Ordering::SeqCst);
        paid.sort_unstable();
        paid
    };
    let follow = async {
        let mut seen = Vec::new();
        loop {
            let is_last = is_done.load(Ordering::SeqCst);
            let page = shop.owner.payments(&GetPayments::after(seen.last().copied().unwrap_or(0))).await.unwrap();
            seen.extend(page.iter().map(|payment| payment.transaction.id));
            if is_last {
                return seen;
            }
        }
    };
    let (paid, seen) = join(pay, follow).await;
    assert_eq!(seen, paid);
}

async fn each_party_sees_the_references_and_keys_that_are_its_business(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (payer, rival, shop) = (broker.user().await, broker.user().await, broker.user().await);
    broker.admin().credit(shop.address(), 9, "usdc", "order").await.unwrap();
    for (user, usdc) in [(&payer, 1), (&rival, 2)] {
        user.bot.transfer(Transfer::new(shop.address(), usdc, "usdc").with_reference("order")).await.unwrap();
    }
    shop.owner.transfer(Transfer::new(rival.address(), 3, "usdc").with_reference("order")).await.unwrap();
    let hold = CreateHold::new(shop.address(), 10, "usdc", "tab", broker.clock.now().plus(HOUR));
    let hold = payer.bot.create_hold(&hold).await.unwrap().id;
    shop.owner.settle_hold(hold, 4).await.unwrap();

    let (fields, key) = (["amount", "reference", "hold_id", "session_key"], payer.key.address());
    for (user, query, expected) in [
        (
            &shop,
            json!({ "limit": 5 }),
            json!([
                ["4", "tab", hold, null],
                ["3", "order", null, null],
                ["2", "order", null, null],
                ["1", "order", null, null],
                ["9", null, null, null],
            ]),
        ),
        (
            &shop,
            json!({ "reference": "order", "after": 0, "limit": 2 }),
            json!([["1", "order", null, null], ["2", "order", null, null]]),
        ),
        (
            &shop,
            json!({ "reference": "order", "limit": 2 }),
            json!([["3", "order", null, null], ["2", "order", null, null]]),
        ),
        (&shop, json!({ "reference": "Order" }), json!([])),
        (&payer, json!({ "reference": "order" }), json!([["1", "order", null, key]])),
        (&payer, json!({ "reference": "tab" }), json!([["6", "tab", hold, null], ["10", "tab", hold, key]])),
        (&rival, json!({ "reference": "tab" }), json!([])),
    ] {
        assert_eq!(columns(&rows(&broker, user, query.clone()).await, &fields), expected, "{query}");
    }
}

async fn a_key_is_found_by_any_address_that_its_grant_has_had(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, other, next) = (broker.user().await, broker.user().await, SecretKey::random());
    user.pay(1).await.unwrap();
    user.owner.transfer(Transfer::new(anyone(), 2, "usdc")).await.unwrap();
    let rotated = user.owner.rotate(user.key.address(), 0, next.clone()).await.unwrap();
    rotated.call(&table(&[&user, &other], 1, &[3, 0])).await.unwrap();
    for key in [user.key.address(), next.address()] {
        let found = rows(&broker, &user, json!({ "session_key": key })).await;
        assert_eq!(
            columns(&found, &["amount", "session_key"]),
            json!([["3", next.address()], ["1", user.key.address()]])
        );
        assert!(rows(&broker, &other, json!({ "session_key": key })).await.is_empty());
    }
}

async fn the_operator_sees_everyone_once_and_a_wallet_at_a_glance(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user_with(|policy| policy.allow("100", "usdc").with_scope("may:ask,MAY:withdraw")).await;
    let shop = anyone();
    broker.admin().credit(shop, 7, "eth", "order").await.unwrap();
    user.bot.transfer(Transfer::new(shop, 1, "usdc").with_reference("order")).await.unwrap();
    let hold = CreateHold::new(shop, 10, "usdc", "tab", broker.clock.now().plus(HOUR));
    let hold = user.bot.create_hold(&hold).await.unwrap();

    // An asset that is taken off the list stays in the history.
    let broker = broker.restart("assets = [{ symbol = 'usdc', decimals = 6 }]").await;
    for (query, amounts) in [
        (json!({}), json!([["10"], ["1"], ["7"], ["1000"]])),
        (json!({ "reference": "order" }), json!([["1"], ["7"]])),
        (json!({ "reference": "order", "wallet": shop }), json!([["1"], ["7"]])),
        (json!({ "reference": "order", "wallet": user.address() }), json!([["1"]])),
        (json!({ "session_key": user.key.address() }), json!([["10"], ["1"]])),
    ] {
        let found = broker.admin_outcome("admin_get_payments", &query);
        assert_eq!(columns(found["payments"].as_array().unwrap(), &["amount"]), amounts, "{query}");
    }
    let [payer, payee] = join_all([user.address(), shop].map(async |it| broker.admin().wallet(it).await.unwrap()))
        .await
        .try_into()
        .unwrap();
    assert_eq!((&payer.holds, &payee.holds), (&vec![hold.clone()], &vec![hold]));
    assert_eq!(payer.ledger_balances, [Allocation::new(989, "usdc")]);
    assert_eq!(json!(payer.session_keys[0].may), json!(["ask", "withdraw"]));
    assert_eq!(payer.session_keys, user.on(&broker).await.owner.key_details(false).await.unwrap());
}
