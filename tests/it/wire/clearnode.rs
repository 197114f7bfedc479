//! What Clearnode's own clients and tests look for.

use futures_util::StreamExt;

use crate::{
    payments::apps::{split, table, update},
    support::*,
};

#[tokio::test(flavor = "multi_thread")]
async fn refusals_in_an_app_session_end_with_clearnodes_words() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (first, second, mut nitro) = (broker.user().await, broker.user().await, broker.nitro().await);
    let id =
        first.bot.call_with(&table(&[&first, &second], 2, &[10, 10]), &[&second.key]).await.unwrap().app_session_id;
    let mut submit = async |intent, amounts: [&str; 2]| {
        let mut state = json!(update(id, intent, 2, split(&[&first, &second], &[0, 0])));
        (0..2).for_each(|seat| state["allocations"][seat]["amount"] = amounts[seat].into());
        nitro.call("submit_app_state", state, &[&first.key, &second.key]).await
    };
    let phrases = ["balance of 990 usdc", "incorrect deposit request: insufficient unified balance]"];
    assert_refused(&submit(Intent::Deposit, ["5000", "10"]).await, "allowance_exceeded", &phrases);
    assert_refused(
        &submit(Intent::Deposit, ["-5", "10"]).await,
        "invalid_amount",
        &["decreased allocation for participant]"],
    );
    assert_refused(
        &submit(Intent::Withdraw, ["-5", "25"]).await,
        "invalid_amount",
        &["increased allocation for participant]"],
    );
    assert!(submit(Intent::Operate, ["-5", "25"]).await["error"].as_str().unwrap().ends_with("negative"));

    second.owner.revoke(second.key.address()).await.unwrap();
    let ended = submit(Intent::Operate, ["5", "15"]).await;
    assert_refused(&ended, "quorum_not_reached", &["has ended", "signature from unknown participant wallet]"]);
    assert_eq!(ended["position"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unknown_asset_has_no_history() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, filter) = (broker.user().await, json!({ "asset": "doge" }));
    for (method, list) in [("get_ledger_transactions", "ledger_transactions"), ("get_ledger_entries", "ledger_entries")]
    {
        assert_eq!(broker.nitro_as(&user).await.call(method, &filter, &[]).await, json!({ list: [] }));
        assert_refused(&broker.outcome(method, &filter), "unsupported_asset", &[]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_broker_fills_a_seat_and_never_gets_a_share() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let user = broker.user_with(|policy| policy.allow("100", "usdc").with_scope(&format!("to:{}", anyone()))).await;
    let (house, mut open) = (user.client.broker_address(), table(&[&user], 1, &[10]));
    open.definition.participants.push(house);
    open.allocations.push(Share::new(house, 0, "usdc"));
    open.definition.weights.push(1);
    assert_eq!(reason(user.bot.call(&open).await), Reason::InvalidParams);
    open.definition.weights[1] = 0;
    let app_session_id = user.bot.call(&open).await.unwrap().app_session_id;

    let close =
        async |allocations| user.bot.call(&CloseAppSession { app_session_id, allocations, session_data: None }).await;
    assert_eq!(reason(close(vec![Share::new(house, 10, "usdc")]).await), Reason::InvalidParams);
    close(open.allocations).await.unwrap();
    assert_eq!(user.balance().await, 1000.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_answer_is_written_as_go_would_write_it_again() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let mut nitro = broker.nitro().await;
    nitro.receive().await;
    nitro.send(&frame(&broker.request("<a>&\u{2028}\u{2029}", "{}"), &[])).await;
    nitro.send(&frame(&broker.request("get_assets", "7"), &[])).await;
    for body in [
        r#"{"error":"unknown method: \u003ca\u003e\u0026\u2028\u2029","reason":"unknown_method"}"#,
        r#"{"error":"Invalid parameters: params go by name, in an object","field":"params","reason":"invalid_params"}"#,
    ] {
        assert_says(nitro.socket.next().await.unwrap().unwrap().to_text().unwrap(), body);
    }
}
