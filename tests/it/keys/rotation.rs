use crate::{
    payments::apps::{split, table},
    support::*,
};

on_each_store!(a_grant_moves_with_all_that_it_has, a_thief_cannot_outrun_the_owner);

async fn a_grant_moves_with_all_that_it_has(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, other) =
        (broker.user_with(|it| it.allow("100", "usdc").allow("90/day", "usdc")).await, broker.user().await);
    let app_session_id = user.bot.call(&table(&[&user, &other], 1, &[50, 0])).await.unwrap().app_session_id;
    let hold = user
        .bot
        .create_hold(&CreateHold::new(other.address(), 30, "usdc", "one", broker.time.now().plus(HOUR)))
        .await
        .unwrap();
    let mut events = user.client.events().await.unwrap();

    assert_eq!(reason(user.bot.rotate(user.key.address(), 0, SecretKey::random()).await), Reason::ScopeDenied);
    for taken in [&user.wallet, &other.key] {
        assert_eq!(reason(user.owner.rotate(user.key.address(), 0, taken.clone()).await), Reason::SessionKeyTaken);
    }
    let next = user.owner.rotate(user.key.address(), 0, SecretKey::random()).await.unwrap();
    assert_eq!(reason(user.client.resume(&user.token).await), Reason::SessionRevoked);

    other.owner.release_hold(hold.id).await.unwrap();
    next.call(&CloseAppSession { app_session_id, allocations: split(&[&other], &[50]), session_data: None })
        .await
        .unwrap();
    let key = next.session_keys().await.unwrap().remove(0);
    assert_eq!((key.ksn, key.allowances[0].used, key.allowances[1].remaining), (1, 50.into(), 40.into()));

    // The old key's subscription heard of the rotation, and then nothing until this new login.
    next.log_in(HOUR).await.unwrap();
    broker.credit(user.address(), 1, "usdc").await;
    assert!(matches!(events.next().await.unwrap(), Event::SessionKey(it) if it.session_key.ksn == 1));
    assert!(matches!(events.next().await.unwrap(), Event::Balance(it) if it.balance_updates[0].amount == 951.into()));
}

async fn a_thief_cannot_outrun_the_owner(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user_with(|policy| policy.with_scope("transfer,rotate")).await;
    let sibling =
        broker.grant(&user.wallet, |it| Policy { application: "clearnode".into(), ..it.with_scope("rotate") }).await;
    assert_eq!(reason(sibling.bot.rotate(user.key.address(), 0, SecretKey::random()).await), Reason::SignatureRequired);

    let onto_sibling =
        RotateSessionKey { session_key: user.key.address(), new_session_key: sibling.key.address(), ksn: 0 };
    assert_eq!(reason(sibling.bot.call_with(&onto_sibling, &[&user.key]).await), Reason::SessionKeyTaken);

    let mut thief = user.bot.clone();
    for ksn in 0..3 {
        thief = thief.rotate(thief.signer().address(), ksn, SecretKey::random()).await.unwrap();
    }
    assert_eq!(reason(user.client.log_in(&user.policy, &user.wallet).await), Reason::SessionKeyTaken);
    user.owner.revoke(user.key.address()).await.unwrap();
    assert_eq!(reason(thief.transfer(Transfer::new(anyone(), 1, "usdc")).await), Reason::SessionRevoked);
}
