use std::collections::BTreeMap;

use futures_util::future::try_join_all;

use crate::{
    payments::apps::{table, update},
    support::*,
};

on_each_store!(
    pushes_come_in_commit_order,
    an_ended_grant_hears_nothing_until_a_new_login,
    a_subscriber_sees_a_key_granted_spent_and_expired,
    a_reader_that_falls_behind_is_disconnected,
    a_reader_that_is_behind_gets_each_sessions_latest_state,
    a_subscription_by_proof_follows_its_grant,
    every_one_of_many_subscribers_hears_in_order,
);

impl Nitro {
    /// The params of the next push called `name`, passing over others.
    pub async fn push(&mut self, name: &str) -> Value {
        loop {
            let (next, params) = match self.pushes.pop_front() {
                Some(push) => push,
                None => self.receive().await.map(|res| (res[1].as_str().unwrap().to_owned(), res[2].clone())).unwrap(),
            };
            if next == name {
                return params;
            }
        }
    }
}

async fn pushes_come_in_commit_order(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (payer, payee) = (broker.user().await, broker.user().await);
    let mut nitro = broker.nitro_as(&payee).await;
    assert_eq!(nitro.push("bu").await["balance_updates"][0]["amount"], "1000");

    let paid =
        try_join_all((0..50).map(|_| payer.bot.transfer(Transfer::new(payee.address(), 1, "usdc")))).await.unwrap();
    let mut paid: Vec<_> = paid.into_iter().flatten().collect();
    paid.sort_by_key(|transaction| transaction.id);
    for (balance, transaction) in (1001..).zip(paid) {
        assert_eq!(nitro.push("bu").await["balance_updates"][0]["amount"], balance.to_string());
        assert_eq!(nitro.push("tr").await, json!({ "transactions": [transaction] }));
    }
}

async fn an_ended_grant_hears_nothing_until_a_new_login(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let mut events = user.client.events().await.unwrap();
    user.owner.revoke(user.key.address()).await.unwrap();
    broker.credit(user.address(), 1, "usdc").await;
    user.client.log_in(&broker.policy(user.address(), user.address()), &user.wallet).await.unwrap();
    broker.credit(user.address(), 1, "usdc").await;
    assert!(
        matches!(events.next().await.unwrap(), Event::SessionKey(it) if it.session_key.status == KeyStatus::Revoked)
    );
    let balance_updates = vec![Allocation::new(1002, "usdc")];
    assert_eq!(events.next().await.unwrap(), Event::Balance(BalanceUpdate { balance_updates }));
    let mut more = try_join_all((1..16).map(|_| user.client.events())).await.unwrap();
    assert_eq!(reason(user.client.events().await), Reason::RateLimited);
    more.pop();
    eventually("it has unsubscribed", async || user.client.events().await.is_ok()).await;
    assert_eq!(reason(broker.client().await.events().await), Reason::Unauthenticated);
}

async fn a_subscriber_sees_a_key_granted_spent_and_expired(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let wallet = SecretKey::random();
    broker.credit(wallet.address(), 10, "usdc").await;
    let owner = broker.client().await.acting_for(wallet.address(), wallet.clone());
    let mut events = owner.events().await.unwrap();
    broker.grant(&wallet, |policy| policy.allow("5", "usdc")).await.pay(2).await.unwrap();
    broker.time.advance(HOUR);

    let mut seen = Vec::new();
    while seen.len() < 3 {
        if let Event::SessionKey(KeyUpdate { session_key: key }) = events.next().await.unwrap() {
            seen.push((key.status, key.allowances[0].used));
        }
    }
    assert_eq!(
        seen,
        [(KeyStatus::Active, Amount::ZERO), (KeyStatus::Active, 2.into()), (KeyStatus::Expired, 2.into())]
    );
}

async fn a_reader_that_falls_behind_is_disconnected(storage: Storage) {
    let broker = Embedded::start(&storage, "limits.push_queue_bytes = 100000").await;
    let (payer, sleeper) = (broker.user().await, broker.user().await);
    let mut nitro = broker.nitro_as(&sleeper).await;
    let dust = Transfer {
        allocations: vec![Allocation::new(amount("0.001"), "usdc"); 250],
        ..Transfer::new(sleeper.address(), 1, "usdc")
    };
    let mut paid = Vec::new();
    for _ in 0..200 {
        paid.push(payer.owner.transfer(dust.clone()).await.unwrap()[0].id);
    }
    let mut heard = Vec::new();
    while let Some(res) = nitro.receive().await {
        heard.extend(res[2]["transactions"][0]["id"].as_u64());
        assert!(heard.len() < paid.len(), "the queue held everything");
    }
    assert!(paid.starts_with(&heard), "a push was skipped");
}

async fn a_reader_that_is_behind_gets_each_sessions_latest_state(storage: Storage) {
    let broker = Embedded::start(&storage, "limits.push_queue_bytes = 300000").await;
    let (stranger, shop, mut sessions) = (broker.user().await, broker.user().await, Vec::new());
    let mut nitro = broker.nitro_as(&shop).await;
    for nonce in 1..=20 {
        let mut open = table(&[&stranger, &shop], 1, &[]);
        (open.definition.nonce, open.session_data) = (nonce, Some("x".repeat(64 * 1024)));
        sessions.push(stranger.bot.call(&open).await.unwrap().app_session_id);
    }
    for version in 2..=10 {
        let updates: Vec<_> = sessions.iter().map(|&id| update(id, Intent::Operate, version, Vec::new())).collect();
        try_join_all(updates.iter().map(|update| stranger.bot.call(update))).await.unwrap();
    }
    let mut versions = BTreeMap::new();
    while versions.values().filter(|&&version| version == 10).count() < sessions.len() {
        let session = nitro.push("asu").await["app_session"].take();
        let version = session["version"].as_u64().unwrap();
        assert!(versions.insert(session["app_session_id"].to_string(), version) < Some(version), "it went back");
    }
    broker.credit(shop.address(), 1, "usdc").await;
    assert_eq!(nitro.push("bu").await["balance_updates"][0]["amount"], "1001");
}

async fn a_subscription_by_proof_follows_its_grant(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let mut events = user.bot.events().await.unwrap();
    let longer = Policy { expires_at: user.policy.expires_at + 3600, ..user.policy.clone() };
    user.client.log_in(&longer, &user.wallet).await.unwrap();
    broker.time.advance(HOUR + Duration::from_mins(1));
    broker.credit(user.address(), 1, "usdc").await;
    assert!(matches!(events.next().await.unwrap(), Event::SessionKey(_)));
    assert!(matches!(events.next().await.unwrap(), Event::Balance(_)));
}

async fn every_one_of_many_subscribers_hears_in_order(storage: Storage) {
    let broker = Embedded::start(&storage, "limits.subscriptions = 300").await;
    let user = broker.user().await;
    let subscribers = try_join_all((0..300).map(|_| user.client.events())).await.unwrap();
    try_join_all((0..5).map(|_| user.pay(1))).await.unwrap();
    for mut events in subscribers {
        let mut balances = Vec::new();
        while balances.len() < 5 {
            if let Event::Balance(update) = events.next().await.unwrap() {
                balances.push(update.balance_updates[0].amount);
            }
        }
        assert_eq!(balances, [999, 998, 997, 996, 995].map(Amount::from));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn another_broker_pushes_a_large_session_whether_or_not_it_saw_it_opened() {
    let storage = Storage::postgres();
    let (east, early) = (Embedded::start(&storage, "").await, Embedded::start(&storage, "").await);
    let (player, shop) = (east.user().await, east.user().await);
    let open = CreateAppSession { session_data: Some("x".repeat(9000)), ..table(&[&player, &shop], 1, &[]) };
    let id = player.bot.call(&open).await.unwrap().app_session_id;
    let late = Embedded::start(&storage, "").await;
    let mut listeners = [early.nitro_as(&shop).await, late.nitro_as(&shop).await];
    for (version, broker) in (2..).zip([&east, &east, &late, &early, &east]) {
        player.on(broker).await.bot.call(&update(id, Intent::Operate, version, Vec::new())).await.unwrap();
        for listener in &mut listeners {
            let session = listener.push("asu").await["app_session"].take();
            assert_eq!((&session["version"], &session["session_data"]), (&json!(version), &json!(open.session_data)));
        }
    }
    output_of(&mut storage.command("verify", ""));
}
