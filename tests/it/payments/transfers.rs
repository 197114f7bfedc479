use alloy_primitives::keccak256;
use futures_util::future::join_all;

use crate::support::*;

on_each_store!(
    racing_requests_never_pass_the_allowance,
    a_debit_is_judged_in_the_documented_order,
    a_request_takes_effect_once_however_it_is_signed,
    a_wider_window_revives_no_swept_request,
    pipelined_requests_take_effect_in_order,
    bookings_are_exact_bounded_and_made_once,
    the_brokers_address_takes_no_part,
);

async fn racing_requests_never_pass_the_allowance(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let outcomes = join_all((0..100).map(|_| user.pay(7))).await;
    assert_eq!(outcomes.iter().flatten().count(), 14);
    assert_eq!((user.used().await, user.balance().await), (98.into(), 902.into()));
}

async fn a_debit_is_judged_in_the_documented_order(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user_with(|policy| policy.allow("5000", "usdc")).await;
    let mut nitro = broker.nitro_as(&user).await;
    let paid = frame(&broker.request("transfer", payment("1")), &[&user.key]);
    nitro.exchange(&paid).await;

    assert_refused(&nitro.call("transfer", payment("0"), &[]).await, "invalid_amount", &[]);
    assert_refused(
        &nitro.call("transfer", payment("1000"), &[&user.key]).await,
        "insufficient_funds",
        &["1000 required, 999"],
    );
    assert_refused(&nitro.call("transfer", payment("5000"), &[&user.key]).await, "allowance_exceeded", &[]);
    user.client.log_in(&user.policy.clone().with_scope("ledger.readonly"), &user.wallet).await.unwrap();
    assert_refused(&nitro.call("transfer", payment("5000"), &[&user.key]).await, "scope_denied", &[]);
    assert_refused(&nitro.exchange(&paid).await, "replayed", &[]);
    user.owner.revoke(user.key.address()).await.unwrap();
    assert_refused(&nitro.exchange(&paid).await, "session_revoked", &["invalid signature"]);
    let foreign = frame(&broker.request("transfer", payment("1")), &[&SecretKey::random()]);
    broker.time.advance(Duration::from_secs(61));
    assert_refused(&nitro.exchange(&paid).await, "stale_timestamp", &["61000 ms in the past"]);
    assert_refused(&nitro.exchange(&foreign).await, "invalid_signature", &[]);
    assert_eq!(user.balance().await, 999.into());
}

async fn a_request_takes_effect_once_however_it_is_signed(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let (mut nitro, request) = (broker.nitro_as(&user).await, broker.request("transfer", payment("1")));
    nitro.exchange(&frame(&request, &[&user.key])).await;

    let mut low_v = user.key.sign(&keccak256(&request)).as_bytes().to_vec();
    low_v[64] -= 27;
    for again in [
        frame(&request, &[&user.wallet]),
        frame(&request, &[&SecretKey::random(), &user.key]),
        frame_with(&request, [alloy_primitives::hex::encode(low_v)]),
        frame_with(&request, [user.key.sign(&alloy_primitives::eip191_hash_message(&request))]),
    ] {
        assert_refused(&nitro.exchange(&again).await, "replayed", &["already been processed"]);
    }
    assert_eq!((user.used().await, user.balance().await), (1.into(), 999.into()));
}

async fn a_wider_window_revives_no_swept_request(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let paid = frame(&broker.request("transfer", payment("1")), &[&user.wallet]);
    broker.nitro().await.exchange(&paid).await;
    broker.time.advance(Duration::from_secs(100));
    user.pay(1).await.unwrap();

    let broker = broker.restart("auth.request_window_secs = 3600").await;
    assert_refused(&broker.nitro().await.exchange(&paid).await, "stale_timestamp", &[]);
}

async fn pipelined_requests_take_effect_in_order(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, mut nitro) = (broker.user().await, broker.nitro().await);
    nitro.send(&frame(&broker.request("auth_verify", json!({ "jwt": user.token })), &[])).await;
    for _ in 0..256 {
        nitro.send(&frame(&broker.request("transfer", payment("0.5")), &[&user.key])).await;
    }
    nitro.send(&frame(&broker.request("get_ledger_balances", "{}"), &[])).await;

    assert_eq!(nitro.answer().await["success"], true);
    for position in 0..256 {
        assert_eq!(nitro.answer().await["transactions"].is_array(), position < 200);
    }
    assert_eq!(nitro.answer().await["ledger_balances"][0]["amount"], "900");
}

async fn bookings_are_exact_bounded_and_made_once(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, admin) = (broker.user().await, broker.admin());
    let vast = amount("60000000000000000000.000000000000000001");
    let first = admin.credit(user.address(), vast, "eth", "wire 1").await.unwrap();
    broker.time.advance(Duration::from_secs(5));
    assert_eq!(admin.credit(user.address(), vast, "ETH", "wire 1").await.unwrap(), first);
    assert_eq!(reason(admin.debit(user.address(), vast, "eth", "wire 1").await), Reason::ReferenceConflict);
    assert_eq!(reason(admin.credit(anyone(), vast, "eth", "wire 2").await), Reason::InvalidAmount);
    assert_eq!(reason(admin.debit(user.address(), 1001, "usdc", "wire 2").await), Reason::InsufficientFunds);

    admin.debit(user.address(), amount("1e-18"), "eth", "wire 2").await.unwrap();
    assert_eq!(user.owner.balance("eth").await.unwrap(), amount("6e19"));
}

async fn the_brokers_address_takes_no_part(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, own) = (broker.user().await, storage.key.address());
    assert_eq!(reason(user.bot.transfer(Transfer::new(own, 1, "usdc")).await), Reason::InvalidParams);
    assert_eq!(reason(broker.admin().credit(own, 1, "usdc", "self").await), Reason::InvalidParams);
    for policy in [broker.policy(own, anyone()), broker.policy(anyone(), own)] {
        assert_eq!(reason(user.client.call(&policy).await), Reason::InvalidParams);
    }
    assert_refused(
        &broker.nitro().await.call("transfer", payment("1"), &[&storage.key]).await,
        "invalid_signature",
        &[],
    );
}
