use crate::support::*;

on_each_store!(a_kill_loses_no_grant_spending_token_or_marker, an_asset_cannot_be_rescaled_but_can_leave_and_return);

async fn a_kill_loses_no_grant_spending_token_or_marker(storage: Storage) {
    let broker = Process::start(&storage, "").await;
    let (user, order) = (broker.user().await, Transfer::new(anyone(), 70, "usdc"));
    let proof = user.client.prove(&order, user.address(), &[&user.key]).unwrap();
    user.client.submit(&order, &proof).await.unwrap();
    broker.kill();

    let broker = Process::start(&storage, "").await;
    let user = user.on(&broker).await;
    user.client.resume(&user.token).await.unwrap();
    assert_eq!(reason(user.client.submit(&order, &proof).await), Reason::Replayed);
    assert_eq!((user.used().await, user.balance().await), (70.into(), 930.into()));

    broker.kill();
    let other_key = failure_of(storage.command("serve", "").env("VALETKEY_BROKER_KEY", SecretKey::random().reveal()));
    assert_says(other_key, &format!("belongs to broker {}", storage.key.address()));
}

async fn an_asset_cannot_be_rescaled_but_can_leave_and_return(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let broker = broker.restart("assets = [{ symbol = 'eth', decimals = 9 }]").await;
    assert_eq!(reason(user.on(&broker).await.pay(1).await), Reason::UnsupportedAsset);
    let broker = broker.restart("").await;
    user.on(&broker).await.pay(1).await.unwrap();
    broker.stop().await;

    let rescaled = failure_of(&mut storage.command("serve", "assets = [{ symbol = 'usdc', decimals = 2 }]"));
    assert_says(rescaled, "usdc is stored with decimals = 6, but configured with 2");
}
