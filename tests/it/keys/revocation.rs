//! Once an answer names an address as revoked, that address cannot pay as a key.

use crate::{
    payments::apps::{table, update},
    support::*,
};

on_each_store!(an_ended_key_learns_only_what_it_did_itself, an_address_that_is_a_wallet_and_a_key_ends_as_both);

async fn an_address_that_is_a_wallet_and_a_key_ends_as_both(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    for way in ["as itself", "as its wallet's key", "by the operator"] {
        let user = broker.user().await;
        let (key, itself) = (user.key.address(), user.client.acting_for(user.key.address(), user.key.clone()));
        let token = itself.log_in(HOUR).await.unwrap().session.jwt_token.unwrap();
        match way {
            "as itself" => itself.revoke(key).await.unwrap(),
            "as its wallet's key" => user.bot.revoke(key).await.unwrap(),
            _ => assert_eq!(broker.admin().revoke(key, Some(key)).await.unwrap(), [key]),
        }
        assert_eq!(reason(user.pay(1).await), Reason::SessionRevoked, "{way}");
        assert_eq!(reason(user.client.resume(&token).await), Reason::SessionRevoked, "{way}");
        assert_eq!(reason(user.client.call(&user.policy).await), Reason::SessionKeyTaken, "{way}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revocation_that_would_leave_the_key_paying_is_refused() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let user = broker.user().await;
    let key = user.key.address();
    assert_says(refusal(broker.admin().revoke(key, None).await).message, &format!("send wallet {}", user.address()));
    let root = broker.grant(&user.key, |policy| Policy { application: "clearnode".into(), ..policy }).await;
    assert_says(refusal(root.bot.revoke(key).await).message, "sign its revocation itself");
    user.pay(1).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_address_that_was_rotated_away_cannot_end_the_grant() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let user = broker.user().await;
    let (old, successor) =
        (user.key.address(), user.owner.rotate(user.key.address(), 0, SecretKey::random()).await.unwrap());
    user.client.acting_for(old, user.key.clone()).revoke(old).await.unwrap();
    successor.transfer(Transfer::new(anyone(), 1, "usdc")).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_address_that_was_rotated_away_cannot_use_up_its_owners_revocation() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let user = broker.user().await;
    let (old, successor) =
        (user.key.address(), user.owner.rotate(user.key.address(), 0, SecretKey::random()).await.unwrap());
    let owner_as_key = Policy { application: "clearnode".into(), ..broker.policy(old, user.address()) };
    broker.client().await.log_in(&owner_as_key, &user.key).await.unwrap();
    let request = broker.request("revoke_session_key", json!({ "session_key": old }));

    let mut relay = broker.nitro_as(&broker.grant(&user.key, |policy| policy).await).await;
    assert_refused(&relay.exchange(&frame(&request, &[&user.wallet])).await, "forbidden", &["itself"]);
    broker.nitro().await.exchange(&frame(&request, &[&user.wallet])).await;
    assert_eq!(reason(successor.transfer(Transfer::new(anyone(), 1, "usdc")).await), Reason::SessionRevoked);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signature_that_counted_for_nobody_is_not_used_up() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, relay) = (broker.user().await, broker.user().await);
    let request = broker.request("transfer", payment("1"));
    broker.nitro().await.exchange(&frame(&request, &[&relay.wallet, &user.wallet])).await;
    let mut nitro = broker.nitro_as(&user).await;
    assert!(nitro.exchange(&frame(&request, &[&user.wallet])).await["transactions"].is_array());
    assert_refused(&nitro.exchange(&frame(&request, &[&user.key])).await, "replayed", &[]);
    assert_eq!([user.balance().await, relay.balance().await], [999.into(); 2]);

    user.on(&broker).await.client.acting_for(user.key.address(), user.key.clone()).log_in(HOUR).await.unwrap();
    let request = broker.request("revoke_session_key", json!({ "session_key": user.key.address() }));
    broker.nitro().await.exchange(&frame(&request, &[&user.key, &user.wallet])).await;
    assert_eq!(reason(user.pay(1).await), Reason::SessionRevoked);
}

async fn an_ended_key_learns_only_what_it_did_itself(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let payer = broker.user().await;
    let shop = broker.user_with(|policy| policy.with_scope("settle,transfer,app.create,app.submit")).await;
    let hold = async |name| {
        let order = CreateHold::new(shop.address(), 5, "usdc", name, broker.time.now().plus(HOUR));
        payer.bot.create_hold(&order).await.unwrap().id
    };
    let own = shop.bot.release_hold(hold("earlier").await).await.unwrap();
    shop.owner.revoke(shop.key.address()).await.unwrap();
    let later = shop.owner.release_hold(hold("later").await).await.unwrap().id;
    let order = Transfer::new(anyone(), 1, "usdc").with_reference("order");
    let paid = shop.owner.transfer(order.clone()).await.unwrap();
    let session = shop.owner.call(&table(&[&shop, &payer], 1, &[])).await.unwrap().app_session_id;

    assert_eq!(shop.bot.release_hold(own.id).await.unwrap(), own);
    assert_eq!(shop.bot.transfer(order).await.unwrap(), paid);
    for id in [later, later + 999] {
        assert_eq!(reason(shop.bot.release_hold(id).await), Reason::SessionRevoked);
    }
    assert_eq!(
        reason(shop.bot.transfer(Transfer::new(anyone(), 2, "usdc").with_reference("order")).await),
        Reason::SessionRevoked
    );
    let probe = update(session, Intent::Operate, 99, vec![Share::new(anyone(), 0, "usdc")]);
    assert_eq!(reason(shop.bot.call(&probe).await), Reason::QuorumNotReached);
}
