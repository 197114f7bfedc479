//! A request counts against the rates by what it costs.

use std::sync::Arc;

use futures_util::future::try_join_all;
use valetkey_protocol::Group;

use crate::support::*;

const BURST: usize = 120;

/// No socket earns anything back while a test runs that it would notice.
async fn broker() -> Embedded {
    let rates = format!("[limits]\nconnection_requests_per_sec = 1\nconnection_request_burst = {BURST}");
    Embedded::start(&Storage::sled(), &rates).await
}

/// How often `send` succeeds before it is refused for its rate.
async fn accepted<T>(mut send: impl AsyncFnMut() -> valetkey_client::Result<T>) -> usize {
    for count in 0..2 * BURST {
        if let Err(error) = send().await {
            assert_eq!(error.reason(), Some(Reason::RateLimited), "{error}");
            return count;
        }
    }
    panic!("it was never refused");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_ordinary_payment_is_one_request_and_one_by_large_keys_is_several() {
    let broker = broker().await;
    let mut counts = Vec::new();
    for (allowances, filler) in [(2, 0), (64, 8000)] {
        let scope = format!("may:delegate,{}x", "x".repeat(filler));
        let limits = || (1..=allowances).map(|hours| format!("1000/{hours}h"));
        let mut user =
            broker.user_with(|it| limits().fold(it, |it, limit| it.allow(&limit, "usdc")).with_scope(&scope)).await;
        for _ in 0..3 {
            user = user
                .hire(|it| limits().fold(it, |it, limit| it.allow(&limit, "usdc")).with_scope(&scope))
                .await
                .unwrap();
        }
        let user = user.on(&broker).await;
        counts.push(accepted(async || user.pay(1).await).await);
    }
    // A client begins with a few calls of its own.
    assert!(counts[0] >= BURST - 5 && counts[1] <= BURST / 7, "{counts:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn each_signature_counts_whether_or_not_the_request_succeeds() {
    let broker = broker().await;
    let members: Vec<Arc<dyn Sign>> = (0..16).map(|_| Arc::new(SecretKey::random()) as _).collect();
    let group = Group::new(16, members.iter().map(|member| member.address())).unwrap().signed_by(members);
    let agent = broker.client().await.acting_for(group.address(), group.clone());
    assert!((7..=10).contains(&accepted(async || agent.balances().await).await));

    let mut nitro = broker.nitro().await;
    let mut judged = 0;
    while nitro.call("transfer", payment("1"), &[&group, &group]).await["reason"] == "unauthenticated" {
        judged += 1;
        assert!(judged <= BURST.div_ceil(32), "its 32 signatures did not count");
    }
    assert!(judged > 1);
    assert_refused(&nitro.call("ping", "{}", &[]).await, "rate_limited", &["on this socket"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_item_of_a_batch_counts_and_a_refused_batch_pays_nobody() {
    let broker = broker().await;
    let user = broker.user_with(|policy| policy).await.on(&broker).await;
    let batch = || TransferBatch::new((0..50).map(|_| BatchItem::new(anyone(), 1, "usdc")), &anyone().to_string());
    assert_eq!(accepted(async || user.bot.transfer_batch(&batch()).await).await, 2);
    assert_eq!(user.balance().await, 900.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_large_read_counts_against_its_address() {
    let rates = "[limits]\naddress_requests_per_sec = 1\naddress_request_burst = 400";
    let broker = Embedded::start(&Storage::sled(), rates).await;
    let user = broker.user_with(|policy| policy.with_scope("may:delegate")).await;
    let scope = "x".repeat(8000);
    try_join_all((0..40).map(|_| user.hire(|terms| terms.allow("5", "usdc").with_scope(&scope)))).await.unwrap();
    assert!((4..=10).contains(&accepted(async || user.owner.session_keys().await).await));
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_can_be_stopped_when_the_rates_are_used_up_and_each_key_counts_towards_resuming() {
    let broker = broker().await;
    let user = broker.user_with(|policy| policy.with_scope("may:delegate")).await;
    try_join_all((0..99).map(|_| user.hire(|terms| terms.allow("5", "usdc")))).await.unwrap();
    let owner = user.on(&broker).await.owner;
    let cycles = accepted(async || {
        assert_eq!(owner.pause(&PauseSessionKeys::all()).await.unwrap().len(), 100);
        owner.resume(&ResumeSessionKeys::all()).await
    });
    assert_eq!(cycles.await, 2);
    assert_eq!(owner.revoke_many(&RevokeSessionKeys::all()).await.unwrap().len(), 100);
}
