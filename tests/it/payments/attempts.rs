//! Of all who send one payment, exactly one hears that it was the first.

use futures_util::future::join_all;
use valetkey_protocol::{Attempt, Proof};

use crate::{payments::approvals::request, support::*};

on_each_store!(
    one_of_many_racing_senders_is_the_first,
    the_first_hears_so_again_after_a_restart_and_once_the_request_is_stale,
    a_stale_request_that_never_took_effect_changes_nothing,
    an_attempt_is_neither_stored_nor_shown,
    asking_for_what_has_been_paid_is_not_the_first,
);

fn attempt(text: &str) -> Attempt {
    text.parse().unwrap()
}

fn order(reference: &str) -> Transfer {
    Transfer::new([7; 20].into(), 7, "usdc").with_reference(reference)
}

fn prove(user: &User, params: &impl Method) -> Proof {
    user.client.prove(params, user.address(), &[&user.key]).unwrap()
}

async fn one_of_many_racing_senders_is_the_first(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let other = if storage.database.is_some() { Some(Embedded::start(&storage, "").await) } else { None };
    let user = broker.user().await;
    let clients = [broker.client().await, other.as_ref().unwrap_or(&broker).client().await];
    for round in 0..10 {
        let order = order(&format!("order-{round}"));
        let proofs = [prove(&user, &order), prove(&user, &order)];
        let attempts: Vec<_> = (0..8).map(|_| Attempt::random()).collect();
        let send = |sender: usize| clients[sender % 2].submit_under(&order, &proofs[sender / 4], &attempts[sender]);
        let answers: Vec<_> = join_all((0..8).map(send)).await.into_iter().map(Result::unwrap).collect();
        assert_eq!(answers.iter().filter(|answer| answer.first.unwrap()).count(), 1);
        assert!(answers.iter().all(|answer| answer.result == answers[0].result));
        assert_eq!(join_all((0..8).map(send)).await.into_iter().map(Result::unwrap).collect::<Vec<_>>(), answers);
    }
    assert_eq!(user.balance().await, 930.into());
}

async fn the_first_hears_so_again_after_a_restart_and_once_the_request_is_stale(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user_with(|policy| policy.allow("100", "usdc").with_scope("may:ask")).await;
    let hold = CreateHold::new(anyone(), 5, "usdc", "hold", broker.time.now().plus(HOUR / 2));
    let mut calls = Vec::new();
    for (method, params) in [
        ("transfer", json!(order("a"))),
        ("create_hold", json!(hold)),
        ("request_approval", json!(request(anyone(), 1, "ask"))),
    ] {
        calls.push((method, broker.prove(method, params, user.address(), &[&user.key]).await));
    }
    let send = |broker: &Broker, (method, params): &(&str, Value), attempt: Value| {
        let mut params = params.clone();
        params["proof"]["attempt"] = attempt;
        broker.outcome(method, &params)
    };
    let made: Vec<_> = calls.iter().map(|call| send(&broker, call, json!("mine"))).collect();

    broker.time.advance(Duration::from_mins(10));
    let broker = broker.restart("").await;
    for (call, made) in calls.iter().zip(made) {
        assert_eq!((&made["first"], send(&broker, call, json!("mine"))), (&json!(true), made.clone()));
        assert_eq!(send(&broker, call, json!("theirs")), with(made, json!({ "first": false })));
        assert_eq!(send(&broker, call, Value::Null)["reason"], "stale_timestamp");
        for malformed in [json!(""), json!("é".repeat(33)), json!(17), json!(["mine"])] {
            let refusal = send(&broker, call, malformed);
            assert_eq!((&refusal["reason"], &refusal["field"]), (&json!("invalid_params"), &json!("proof.attempt")));
        }
    }
}

async fn a_stale_request_that_never_took_effect_changes_nothing(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let other_terms = Transfer::new(anyone(), 8, "usdc").with_reference("paid");
    let unsent = [order("paid"), order("unused"), other_terms, Transfer::new(anyone(), 1, "usdc")];
    let proofs: Vec<_> = unsent.iter().map(|transfer| prove(&user, transfer)).collect();
    user.bot.pay(&order("paid"), &attempt("mine")).await.unwrap();

    broker.time.advance(Duration::from_secs(61));
    for (transfer, proof) in unsent.iter().zip(&proofs) {
        assert_eq!(reason(user.client.submit_under(transfer, proof, &attempt("theirs")).await), Reason::StaleTimestamp);
    }
    // Another signature of the sender that paid is still one of its retries.
    assert_eq!(user.client.submit_under(&unsent[0], &proofs[0], &attempt("mine")).await.unwrap().first, Some(true));
    assert_eq!(user.balance().await, 993.into());
    assert_eq!(user.bot.pay(&order("unused"), &attempt("later")).await.unwrap().first, Some(true));
}

async fn an_attempt_is_neither_stored_nor_shown(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let paid = user.bot.pay(&order("a"), &attempt("a telltale text")).await.unwrap();
    assert_eq!(user.bot.call(&order("a")).await.unwrap(), paid.result);
    let history = json!(user.bot.call(&GetRpcHistory::default()).await.unwrap()).to_string();
    broker.stop().await;

    let backup = String::from_utf8_lossy(&std::fs::read(storage.back_up()).unwrap()).into_owned();
    for kept in [history, backup] {
        assert_says(&kept, "transactions");
        assert!(!kept.contains("telltale") && !kept.contains("first\""), "{kept}");
    }
    assert_says(output_of(&mut storage.command("verify", "")), "In order");
}

async fn asking_for_what_has_been_paid_is_not_the_first(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user_with(|policy| policy.with_scope("may:ask")).await;
    user.owner.pay(&order("a"), &attempt("the owner's")).await.unwrap();
    for _ in 0..2 {
        let asked = user.bot.pay(&request([7; 20].into(), 7, "a"), &attempt("the bot's")).await.unwrap();
        assert_eq!((asked.result.approval.status, asked.first), (ApprovalStatus::Approved, Some(false)));
    }
}
