//! Sub-keys that outlast their parent's first end.

use crate::support::*;

on_each_store!(
    only_a_sub_key_that_follows_its_parent_is_prolonged,
    a_renewal_keeps_spending_and_a_pause_and_comes_from_above
);

async fn desk(broker: &Broker) -> User {
    broker.user_with(|policy| policy.allow("100", "usdc").with_scope("may:delegate")).await
}

async fn only_a_sub_key_that_follows_its_parent_is_prolonged(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (desk, start) = (desk(&broker).await, broker.time.now());
    let for_long =
        |terms: DelegateSessionKey| DelegateSessionKey::new(terms.session_key, start.plus(9 * HOUR)).allow("9", "usdc");
    let cut = desk.hire(for_long).await.unwrap();
    let following = desk.hire(|terms| for_long(terms).following_parent()).await.unwrap();
    let keys = desk.owner.key_details(false).await.unwrap();
    assert_eq!((keys[0].key.expires_at, keys[0].own_expires_at), (start.plus(HOUR), Some(start.plus(9 * HOUR))));

    let renew = async |hours: u32| {
        let policy = Policy { expires_at: start.plus(hours * HOUR).as_secs(), ..desk.policy.clone() };
        desk.client.log_in(&policy, &desk.wallet).await.unwrap();
    };
    renew(3).await;
    broker.time.advance(2 * HOUR);
    following.pay(1).await.unwrap();
    assert_eq!(reason(cut.pay(1).await), Reason::SessionExpired);

    broker.time.advance(2 * HOUR);
    renew(8).await;
    assert_eq!(reason(following.pay(1).await), Reason::SessionExpired);
    let revival = RenewSubKey::new(following.key.address()).until(start.plus(7 * HOUR));
    assert_eq!(reason(desk.owner.renew_sub_key(&revival).await), Reason::UnknownSessionKey);
}

async fn a_renewal_keeps_spending_and_a_pause_and_comes_from_above(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let desk = desk(&broker).await;
    let hire = async || desk.hire(|terms| terms.allow("9", "usdc").with_scope("may:delegate")).await.unwrap();
    let (bot, sibling) = (hire().await, hire().await);
    bot.pay(8).await.unwrap();
    desk.owner.pause(&PauseSessionKeys::listed([bot.key.address()])).await.unwrap();

    let more = RenewSubKey::new(bot.key.address()).allow("20", "usdc");
    let renewed = desk.bot.renew_sub_key(&more).await.unwrap();
    assert_eq!((renewed.paused, renewed.key.allowances[0].remaining), (true, 12.into()));

    assert_eq!(reason(sibling.bot.renew_sub_key(&more).await), Reason::Forbidden);
    let own = RenewSubKey::new(sibling.key.address()).allow("99", "usdc");
    assert_eq!(reason(sibling.bot.renew_sub_key(&own).await), Reason::Forbidden);
    assert_eq!(
        reason(desk.owner.renew_sub_key(&RenewSubKey::new(desk.key.address())).await),
        Reason::UnknownSessionKey
    );
    let empty = json!({ "session_key": bot.key.address(), "allowances": [] });
    assert_refused(
        &broker.nitro().await.call("renew_sub_key", empty, &[&desk.wallet]).await,
        "invalid_params",
        &["empty"],
    );
}
