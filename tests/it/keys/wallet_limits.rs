//! One cap over all of a wallet's keys.

use futures_util::future::join_all;

use crate::{payments::approvals::request, support::*};

on_each_store!(
    they_bind_all_keys_together_and_not_the_wallet,
    a_return_goes_only_to_limits_that_were_charged,
    a_bad_request_changes_nothing
);

async fn limit(user: &User, usdc: &str) {
    user.owner.set_wallet_limits(&SetWalletLimits::new().allow(usdc, "usdc")).await.unwrap();
}

async fn used(user: &User) -> Amount {
    user.bot.wallet_limits().await.unwrap()[0].used
}

async fn they_bind_all_keys_together_and_not_the_wallet(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let first = broker.user_with(|policy| policy.allow("100", "usdc").with_scope("may:ask")).await;
    first.pay(7).await.unwrap();
    limit(&first, "30/day").await;
    let unrestricted = broker.grant(&first.wallet, |policy| Policy { application: "later".into(), ..policy }).await;

    let outcomes = join_all([&first, &unrestricted].repeat(5).into_iter().map(|user| user.pay(4))).await;
    let refused: Vec<_> = outcomes.into_iter().filter(Result::is_err).map(refusal).collect();
    assert_eq!((refused.len(), refused[0].reason), (3, Reason::AllowanceExceeded));
    assert_eq!(refused[0].details.limit_of.as_deref(), Some("wallet"));
    assert_eq!(first.bot.spendable().await.unwrap(), [Allocation::new(2, "usdc")]);

    first.owner.transfer(Transfer::new(anyone(), 50, "usdc")).await.unwrap();
    first.owner.approve(&first.bot.request_approval(&request(anyone(), 50, "rent")).await.unwrap()).await.unwrap();
    broker.credit(first.address(), 99, "eth").await;
    unrestricted.bot.transfer(Transfer::new(anyone(), 99, "eth")).await.unwrap();

    let broker = broker.restart("").await;
    let first = first.on(&broker).await;
    limit(&first, "29/day").await;
    assert_eq!(refusal(first.pay(2).await).details.available, Some(1.into()));
    broker.stop().await;
    output_of(&mut storage.command("verify", ""));
}

async fn a_return_goes_only_to_limits_that_were_charged(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, shop) = (broker.user().await, broker.user().await);
    let hold = async |name| {
        let hold = CreateHold::new(shop.address(), 10, "usdc", name, broker.time.now().plus(HOUR / 2));
        user.bot.create_hold(&hold).await.unwrap().id
    };
    let before_any = hold("before any").await;
    limit(&user, "50").await;
    let before_lifting = hold("before lifting").await;
    assert_eq!(user.owner.set_wallet_limits(&SetWalletLimits::none()).await.unwrap(), []);
    limit(&user, "50").await;
    let charged = hold("charged").await;

    shop.owner.release_hold(before_any).await.unwrap();
    shop.owner.release_hold(before_lifting).await.unwrap();
    assert_eq!(used(&user).await, 10.into());
    shop.owner.settle_hold(charged, 3).await.unwrap();
    assert_eq!(used(&user).await, 3.into());
    broker.stop().await;
    output_of(&mut storage.command("verify", ""));
}

async fn a_bad_request_changes_nothing(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, mut nitro) = (broker.user().await, broker.nitro().await);
    let rows = |asset: &str, amount: &str| json!([{ "asset": asset, "amount": amount }]);
    let set = nitro.call("set_wallet_limits", json!({ "allowances": rows("usdc", "5") }), &[&user.wallet]).await;

    for (params, reason) in [
        (json!({}), "invalid_params"),
        (json!({ "none": false }), "invalid_params"),
        (json!({ "allowances": [] }), "invalid_params"),
        (json!({ "allowances": rows("usdc", "9"), "none": true }), "invalid_params"),
        (json!({ "allowances": rows("gold", "9") }), "unsupported_asset"),
        (json!({ "allowances": rows("usdc", "-9") }), "invalid_amount"),
    ] {
        assert_refused(&nitro.call("set_wallet_limits", params, &[&user.wallet]).await, reason, &[]);
    }
    assert_eq!(reason(user.bot.set_wallet_limits(&SetWalletLimits::none()).await), Reason::Forbidden);
    assert_eq!(json!(user.bot.wallet_limits().await.unwrap()), set["wallet_limits"]);
}
