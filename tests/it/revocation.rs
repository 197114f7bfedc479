//! Once an answer names an address as revoked, that address cannot pay as a key.

use crate::support::*;

on_each_store!(an_address_that_is_a_wallet_and_a_key_ends_as_both);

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
