use crate::support::*;

on_each_store!(
    renewal_carries_spending_until_the_terms_run_out,
    tokens_from_before_a_key_ended_stay_dead,
    an_exhausted_key_can_still_wind_down,
    later_settings_widen_no_key,
    keys_are_listed_newest_first_in_pages,
    the_operator_ends_every_key_and_login,
);

async fn renewal_carries_spending_until_the_terms_run_out(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user_with(|unrestricted| unrestricted).await;
    user.pay(70).await.unwrap();

    let limited = || broker.policy(user.address(), user.key.address()).allow("100", "usdc");
    user.client.log_in(&limited(), &user.wallet).await.unwrap();
    assert_eq!(refusal(user.pay(31).await).details.available, Some(30.into()));

    broker.time.advance(HOUR);
    assert_eq!(refusal(user.pay(1).await).message, "session expired, please re-authenticate");
    user.client.log_in(&limited(), &user.wallet).await.unwrap();
    user.pay(100).await.unwrap();
}

async fn tokens_from_before_a_key_ended_stay_dead(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let first = broker.user().await;
    first.pay(40).await.unwrap();
    let second = broker.grant(&first.wallet, |policy| policy).await;
    assert_eq!(reason(first.pay(1).await), Reason::SessionReplaced);

    first.client.log_in(&first.policy, &first.wallet).await.unwrap();
    assert_eq!((first.used().await, second.key_info().await.status), (40.into(), KeyStatus::Replaced));
    assert_eq!(reason(first.client.resume(&first.token).await), Reason::SessionReplaced);
}

async fn an_exhausted_key_can_still_wind_down(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    user.pay(100).await.unwrap();
    assert_eq!(user.bot.session_keys().await.unwrap()[0].status, KeyStatus::Exhausted);
    assert_eq!(reason(user.pay(1).await), Reason::AllowanceExceeded);
    user.bot.revoke(user.key.address()).await.unwrap();
    assert_eq!(reason(user.client.log_in(&user.policy, &user.wallet).await), Reason::SessionKeyTaken);
}

async fn later_settings_widen_no_key(storage: Storage) {
    let broker = Embedded::start(&storage, "auth.empty_allowances = 'deny'").await;
    let empty = broker.user_with(|policy| policy).await;
    let scoped = broker.user_with(|policy| policy.allow("9", "usdc").with_scope("app.create")).await;
    let broker = broker.restart("auth.enforce_scope = false").await;
    assert_eq!(reason(empty.on(&broker).await.pay(1).await), Reason::AllowanceExceeded);
    assert_eq!(reason(scoped.on(&broker).await.pay(1).await), Reason::ScopeDenied);
}

#[expect(deprecated, reason = "GetSessionKeys must go on working")]
async fn keys_are_listed_newest_first_in_pages(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let mut keys = vec![user.key.address()];
    for number in 0..104 {
        let policy = Policy { application: format!("app {number}"), ..broker.policy(user.address(), anyone()) };
        keys.insert(0, user.client.log_in(&policy, &user.wallet).await.unwrap().session_key);
    }
    user.owner.revoke(keys[1]).await.unwrap();
    let addresses = |keys: Vec<KeyInfo>| keys.iter().map(|key| key.session_key).collect::<Vec<_>>();
    assert_eq!(addresses(user.owner.all_session_keys().await.unwrap()), keys);
    keys.remove(1);
    let oversized = GetSessionKeys { limit: Some(500), offset: Some(2), include_ended: None };
    assert_eq!(addresses(user.owner.call(&oversized).await.unwrap().session_keys), keys[2..102]);
}

async fn the_operator_ends_every_key_and_login(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, plain) = (broker.user().await, broker.client().await);
    let other = broker.grant(&user.wallet, |policy| Policy { application: "chess".into(), ..policy }).await;
    plain.log_in(&broker.policy(user.address(), user.address()), &user.wallet).await.unwrap();

    assert_eq!(broker.admin().revoke(user.address(), None).await.unwrap(), [user.key.address(), other.key.address()]);
    for client in [&user.client, &other.client, &plain] {
        assert_eq!(reason(client.call(&GetLedgerBalances::default()).await), Reason::SessionRevoked);
    }
    assert_eq!(reason(broker.admin().revoke(user.address(), Some(anyone())).await), Reason::UnknownSessionKey);
}
