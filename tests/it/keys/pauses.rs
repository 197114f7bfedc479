use futures_util::future::try_join_all;

use crate::{payments::apps::table, support::*};

on_each_store!(
    a_paused_key_reads_and_retries_and_changes_nothing,
    only_resuming_lifts_a_pause,
    a_bad_list_changes_nothing,
    revoking_all_ends_sub_keys_and_plain_logins,
);

async fn a_paused_key_reads_and_retries_and_changes_nothing(storage: Storage) {
    let broker = Process::start(&storage, "").await;
    let (user, other) = (broker.user().await, broker.user().await);
    let order = Transfer::new(anyone(), 5, "usdc").with_reference("order");
    let paid = user.bot.transfer(order.clone()).await.unwrap();
    assert_eq!(user.owner.pause(&PauseSessionKeys::all()).await.unwrap(), [user.key.address()]);
    assert!(user.owner.pause(&PauseSessionKeys::all()).await.unwrap().is_empty());
    broker.kill();

    let broker = Embedded::start(&storage, "").await;
    let user = user.on(&broker).await;
    user.client.resume(&user.token).await.unwrap();
    let [key] = &user.bot.key_details(false).await.unwrap()[..] else { panic!() };
    assert_eq!((key.paused, key.key.status), (true, KeyStatus::Active));
    assert_eq!(user.bot.transfer(order).await.unwrap(), paid);
    assert_eq!(reason(user.pay(1).await), Reason::SessionPaused);
    assert_eq!(reason(user.bot.resume(&ResumeSessionKeys::all()).await), Reason::SessionPaused);
    let game = refusal(user.bot.call_with(&table(&[&user, &other], 2, &[1, 1]), &[&other.key]).await);
    assert_eq!((game.reason, game.details.participant), (Reason::SessionPaused, Some(user.address())));
    let answer = broker.nitro_as(&user).await.call("transfer", payment("1"), &[&user.key]).await;
    assert_refused(&answer, "session_paused", &["can resume"]);
    user.bot.revoke(user.key.address()).await.unwrap();
    assert_eq!(user.balance().await, 995.into());
}

async fn only_resuming_lifts_a_pause(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    user.owner.pause(&PauseSessionKeys::listed([user.key.address()])).await.unwrap();
    broker.grant(&user.wallet, |policy| policy).await.pay(1).await.unwrap();
    user.client.log_in(&user.policy, &user.wallet).await.unwrap();
    let next = SecretKey::random();
    let bot = user.owner.rotate(user.key.address(), 0, next.clone()).await.unwrap();
    let pay = async || bot.transfer(Transfer::new(anyone(), 1, "usdc")).await;
    assert_eq!(reason(pay().await), Reason::SessionPaused);
    assert_eq!(user.owner.resume(&ResumeSessionKeys::listed([user.key.address()])).await.unwrap(), [next.address()]);
    pay().await.unwrap();
}

async fn a_bad_list_changes_nothing(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, stranger) = (broker.user().await, broker.user().await);
    let (own, foreign) = (user.key.address(), stranger.key.address());
    for method in ["pause_session_keys", "resume_session_keys", "revoke_session_keys"] {
        for (params, signer, reason) in [
            (json!({}), &user.wallet, "invalid_params"),
            (json!({ "all": false }), &user.wallet, "invalid_params"),
            (json!({ "session_keys": [] }), &user.wallet, "invalid_params"),
            (json!({ "all": true, "session_keys": [own] }), &user.wallet, "invalid_params"),
            (json!({ "session_keys": [own, foreign] }), &user.wallet, "unknown_session_key"),
            (json!({ "session_keys": [own, anyone()] }), &user.wallet, "unknown_session_key"),
            (json!({ "all": true }), &user.key, "forbidden"),
        ] {
            assert_refused(&broker.signed(method, params, user.address(), &[signer]).await, reason, &[]);
        }
    }
    let unnamed = async |method| broker.signed(method, json!({ "all": true }), own, &[&user.key]).await;
    assert_refused(&unnamed("revoke_session_keys").await, "forbidden", &["name its wallet"]);
    broker.credit(own, 1, "usdc").await;
    assert_refused(&unnamed("pause_session_keys").await, "forbidden", &[]);
    try_join_all([user.pay(1), stranger.pay(1)]).await.unwrap();
}

async fn revoking_all_ends_sub_keys_and_plain_logins(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user_with(|policy| policy.with_scope("may:delegate")).await;
    let [worker, quitter] = [(); 2].map(|()| user.hire(|terms| terms.allow("5", "usdc")));
    let (worker, quitter) = (worker.await.unwrap(), quitter.await.unwrap());
    quitter.bot.revoke(quitter.key.address()).await.unwrap();
    let listed = PauseSessionKeys::listed([quitter.key.address(), worker.key.address()]);
    assert_eq!(user.owner.pause(&listed).await.unwrap(), [worker.key.address()]);

    let token = user.owner.log_in(HOUR).await.unwrap().session.jwt_token.unwrap();
    let ended = user.owner.revoke_many(&RevokeSessionKeys::all()).await.unwrap();
    assert_eq!(ended, [user.key.address(), worker.key.address()]);
    assert_eq!(reason(worker.pay(1).await), Reason::SessionRevoked);
    assert_eq!(reason(user.client.resume(&token).await), Reason::SessionRevoked);
}
