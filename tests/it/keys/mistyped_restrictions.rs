//! A slip never widens a key or repeats a payment.

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_policy_that_would_be_wider_than_was_meant_is_refused() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let ask = |more: Value| {
        let least = json!({ "address": anyone(), "session_key": anyone(), "expires_at": broker.time.now().plus(HOUR).as_secs() });
        broker.outcome("auth_request", &with(least, more))
    };
    let limit = |amount: &str| json!([{ "asset": "usdc", "amount": amount }]);
    for (more, reason, phrases) in [
        (json!({ "allowances": limit("100/1M") }), "invalid_amount", &["30d", "1m"][..]),
        (json!({ "allowances": limit("100/month") }), "invalid_amount", &["30d"]),
        (json!({ "scope": "app.create app.submit" }), "invalid_params", &["comma"]),
        (json!({ "scope": format!("holdto:{}", anyone()) }), "invalid_params", &["to:0xADDRESS"]),
        (json!({ "allowance": limit("5") }), "invalid_params", &["in allowances"]),
        (json!({ "allowances": [], "spendingLimits": limit("5") }), "invalid_params", &["in allowances"]),
        (json!({ "scope": "transfer", "recipients": [anyone()] }), "invalid_params", &["in scope"]),
        (json!({ "scopes": "hold" }), "invalid_params", &["in scope"]),
        (json!({ "scope": "chess", "permissions": ["hold"] }), "invalid_params", &["in scope"]),
        (json!({ "allowances": [{ "asset": "usdc", "amount": "9", "limit": "1/tx" }] }), "invalid_params", &["10/tx"]),
        (json!({ "appName": "chess" }), "invalid_params", &["as application"]),
        (json!({ "allowances": [{ "asset": "usdc", "amount": "9", "period": "tx" }] }), "invalid_params", &["100/day"]),
    ] {
        assert_refused(&ask(more), reason, phrases);
    }
    for more in [
        json!({ "theme": "dark", "score": 3, "recipients": [] }),
        json!({ "scope": "chess" }),
        json!({ "scope": "hold", "permissions": ["hold"] }),
        json!({ "allowances": limit("1/1m"), "allowance": limit("1/1m") }),
        json!({ "scope": format!("to:{}", anyone()), "recipients": "as in the scope" }),
    ] {
        assert!(ask(more.clone())["challenge_message"].is_string(), "{more}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_param_that_would_be_lost_changes_nothing() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, expires_at) = (broker.user().await, broker.time.now().plus(HOUR).as_secs());
    let (wallet, key) = (user.address(), user.key.address());
    let within = json!([{ "asset": "usdc", "amount": "1", "reference": "a" }]);
    for (method, params, phrase) in [
        ("transfer", with(payment("1"), json!({ "referenceId": "a" })), "as reference"),
        ("transfer", with(payment("1"), json!({ "idempotency_key": "a" })), "as reference"),
        ("transfer", with(payment("1"), json!({ "allocations": within })), "beside allocations"),
        ("release_hold", json!({ "hold_id": 1, "amount": "3" }), "settle_hold"),
        ("refund", json!({ "payment_id": 1, "amount": "3", "asset": "usdc", "reference": "a" }), "its payment's asset"),
        ("auth_login", json!({ "ttl": 60 }), "ttl_secs"),
        ("create_invitation", json!({ "max_uses": 1, "expires_at": expires_at, "invitees": [key] }), "in invitee"),
        (
            "rotate_session_key",
            json!({ "session_key": key, "new_session_key": anyone(), "ksn": 0, "scope": "hold" }),
            "auth_request",
        ),
    ] {
        assert_refused(&broker.signed(method, params, wallet, &[&user.wallet]).await, "invalid_params", &[phrase]);
    }
    for (method, params, phrase) in [
        ("admin_revoke", json!({ "wallet": wallet, "sessionKey": key }), "in session_key"),
        ("admin_revoke", json!({ "wallet": wallet, "sessionKey": null }), "in session_key"),
        ("admin_revoke", json!({ "wallet": wallet, "session_keys": [] }), "in session_key"),
        ("admin_release_hold", json!({ "hold_id": 1, "amount": "3" }), "settle_hold"),
        ("admin_close_app_session", json!({ "app_session_id": "00".repeat(32), "allocations": [1] }), "as it stands"),
    ] {
        assert_refused(&broker.admin_outcome(method, &params), "invalid_params", &[phrase]);
    }
    for more in [json!({ "memo": "a", "referrer": "b" }), json!({ "reference": "a", "referenceId": "a" })] {
        assert!(
            broker.signed("transfer", with(payment("1"), more), wallet, &[&user.key]).await["transactions"].is_array()
        );
    }
    assert_eq!(user.balance().await, 998.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn require_allowances_refuses_a_key_without_any() {
    let broker = Embedded::start(&Storage::sled(), "auth.require_allowances = true").await;
    let user = broker.user().await;
    for application in ["clearnode", "arcade"] {
        let policy = Policy { application: application.into(), ..broker.policy(user.address(), anyone()) };
        assert_eq!(refusal(user.client.call(&policy).await).details.field.unwrap(), "allowances");
    }
    user.client.log_in(&broker.policy(user.address(), user.address()), &user.wallet).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_conflict_names_what_exists_and_the_term_that_differs() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, shop) = (broker.user().await, anyone());
    let order = CreateHold::new(shop, 5, "usdc", "held", broker.time.now().plus(HOUR / 2));
    let hold = user.bot.create_hold(&order).await.unwrap().id;
    let later = refusal(user.bot.create_hold(&CreateHold { expires_at: order.expires_at + 5, ..order.clone() }).await);
    assert_says(later.message, &format!("hold {hold}, with other terms: expires_at {};", order.expires_at));

    let pay = async |usdc: u64, reference| {
        user.bot.transfer(Transfer::new(shop, usdc, "usdc").with_reference(reference)).await
    };
    assert_says(refusal(pay(5, "held").await).message, &format!("hold {hold}, made by create_hold"));
    let paid = pay(1, "paid").await.unwrap()[0].id;
    assert_says(
        refusal(pay(2, "paid").await).message,
        &format!("transaction {paid}, with other terms: allocations 1 usdc;"),
    );
    broker.admin().debit(user.address(), 1, "usdc", "out").await.unwrap();
    assert_says(
        refusal(broker.admin().debit(shop, 1, "usdc", "out").await).message,
        &format!("wallet {};", user.address()),
    );
}
