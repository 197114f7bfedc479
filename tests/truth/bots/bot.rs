//! The Rust client as a bot of `truth.test.mjs`.

#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed test")]

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};
use valetkey_client::{Agent, Client, Error};
use valetkey_protocol::{
    Amount, SecretKey, Timestamp,
    methods::{CreateHold, Transfer},
};

#[tokio::main]
async fn main() {
    let job: Value = serde_json::from_reader(std::io::stdin()).unwrap();
    let client = Client::connect(text(&job, "url")).await.unwrap();
    let client = client.with_patience(Duration::from_millis(job["patience_ms"].as_u64().unwrap()));
    let bot =
        client.acting_for(text(&job, "wallet").parse().unwrap(), text(&job, "secret").parse::<SecretKey>().unwrap());
    join_all(job["queues"].as_array().unwrap().iter().map(|orders| work(&bot, orders))).await;
}

async fn work(bot: &Agent, orders: &Value) {
    for order in orders.as_array().unwrap() {
        let mut outcome = pay(bot, order).await;
        if outcome["heard"] == "in doubt" && order["is_sent_again"] == true {
            outcome = pay(bot, order).await;
        }
        outcome["reference"] = order["reference"].clone();
        println!("{outcome}");
    }
}

async fn pay(bot: &Agent, order: &Value) -> Value {
    let payee = text(order, "payee").parse().unwrap();
    let amount: Amount = text(order, "amount").parse().unwrap();
    let (reference, attempt) = (text(order, "reference"), text(order, "attempt").parse().unwrap());
    let made = match order["expires_at"].as_u64() {
        Some(expires_at) => {
            let hold = CreateHold::new(payee, amount, "usdc", reference, Timestamp::from_secs(expires_at));
            bot.pay(&hold, &attempt).await.map(|made| (made.result.hold.id, made.first))
        }
        None => {
            let transfer = Transfer::new(payee, amount, "usdc").with_reference(reference);
            bot.pay(&transfer, &attempt).await.map(|made| (made.result.transactions[0].id, made.first))
        }
    };
    match made {
        Ok((id, first)) => json!({ "heard": "paid", "id": id, "first": first }),
        Err(Error::InDoubt { .. }) => json!({ "heard": "in doubt" }),
        Err(Error::Refused(refusal)) => json!({ "heard": "refused", "reason": refusal.reason }),
        Err(other) => panic!("{other}"),
    }
}

fn text<'a>(object: &'a Value, name: &str) -> &'a str {
    object[name].as_str().unwrap()
}
