use futures_util::future::try_join_all;

use crate::{
    apps::{split, table, update},
    support::*,
};

on_each_store!(
    pushes_come_in_commit_order,
    an_ended_grant_hears_nothing_until_a_new_login,
    a_subscriber_sees_a_key_granted_spent_and_expired,
    a_reader_that_falls_behind_is_disconnected,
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
    let (player, sleeper) = (broker.user().await, broker.user().await);
    let mut nitro = broker.nitro_as(&sleeper).await;
    let id = player.bot.call(&table(&[&player, &sleeper], 1, &[1, 0])).await.unwrap().app_session_id;
    for version in 2..200 {
        let state = update(id, Intent::Operate, version, split(&[&player], &[1]));
        player.bot.call(&SubmitAppState { session_data: Some("x".repeat(64 * 1024)), ..state }).await.unwrap();
    }
    let mut expected = 2;
    while let Some(res) = nitro.receive().await {
        if res[1] == "asu" {
            assert_eq!(res[2]["app_session"]["version"], expected, "a push was skipped");
            expected += 1;
            assert!(expected < 200, "the queue held everything");
        }
    }
}
