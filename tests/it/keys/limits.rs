use futures_util::future::try_join_all;

use crate::{payments::apps::table, support::*};

on_each_store!(
    a_window_rolls_and_says_when_to_retry,
    renewal_refills_no_window,
    a_recipient_list_binds_whatever_the_settings,
    a_reference_pays_once_even_after_the_key_has_ended,
    a_bots_calls_pay_exactly_once_across_kills,
);

async fn a_window_rolls_and_says_when_to_retry(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user_with(|it| it.allow("45", "usdc").allow("20/16m", "usdc").allow("15/tx", "usdc")).await;
    user.pay(10).await.unwrap();
    broker.time.advance(Duration::from_mins(8));
    user.pay(10).await.unwrap();
    assert_eq!(refusal(user.pay(16).await).details.retry_after_ms, None, "no wait makes room for it in one request");

    let full = refusal(user.pay(10).await).details;
    assert_eq!((full.period.unwrap().to_string(), full.available), ("16m".into(), Some(Amount::ZERO)));
    let wait = Duration::from_millis(full.retry_after_ms.unwrap());
    assert!((Duration::from_mins(8)..=Duration::from_mins(9)).contains(&wait));
    broker.time.advance(wait - Duration::from_millis(1));
    assert_eq!(reason(user.pay(10).await), Reason::AllowanceExceeded);
    broker.time.advance(Duration::from_millis(1));
    user.pay(10).await.unwrap();

    let key = user.key_info().await;
    let rows: Vec<_> = key.allowances.iter().map(|row| format!("{} {}", row.used, row.remaining)).collect();
    assert_eq!((rows.join(", "), key.status), ("30 15, 20 0, 0 15".into(), KeyStatus::Active));
    let twice = user.policy.clone().allow("1/day", "eth").allow("2/24h", "eth");
    assert_eq!(reason(user.client.call(&twice).await), Reason::InvalidParams);
    assert_says(refusal(user.client.call(&user.policy.clone().allow("1/month", "eth")).await).message, "100/day");
}

async fn renewal_refills_no_window(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user_with(|policy| policy.allow("10/day", "usdc")).await;
    user.pay(10).await.unwrap();
    broker.time.advance(2 * HOUR);
    for limit in ["10/24h", "10/week", "10/day"] {
        user.client
            .log_in(&broker.policy(user.address(), user.key.address()).allow(limit, "usdc"), &user.wallet)
            .await
            .unwrap();
        assert_eq!(reason(user.pay(1).await), Reason::AllowanceExceeded, "{limit}");
    }
    let shorter = broker.policy(user.address(), user.key.address()).allow("10/hour", "usdc");
    user.client.log_in(&shorter, &user.wallet).await.unwrap();
    user.pay(10).await.unwrap();
}

async fn a_recipient_list_binds_whatever_the_settings(storage: Storage) {
    let broker = Embedded::start(&storage, "auth.enforce_scope = false").await;
    let (venue, other) = (broker.user().await, broker.user().await);
    let user = broker.user_with(|policy| policy.with_scope(&format!("to:{}", venue.address()))).await;
    user.bot.transfer(Transfer::to_tag(&venue.bot.user_tag().await.unwrap(), 1, "usdc")).await.unwrap();
    assert_eq!(reason(user.pay(1).await), Reason::RecipientDenied);

    let mut voteless = table(&[&user, &venue, &other], 1, &[5, 0, 0]);
    voteless.definition.weights[0] = 0;
    assert_eq!(reason(user.bot.call(&voteless).await), Reason::RecipientDenied);
    let app_session_id = other.bot.call(&table(&[&user, &other], 1, &[0, 0])).await.unwrap().app_session_id;
    let vote = CloseAppSession { app_session_id, allocations: Vec::new(), session_data: None };
    assert_eq!(reason(user.bot.call(&vote).await), Reason::RecipientDenied);
}

async fn a_reference_pays_once_even_after_the_key_has_ended(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, other, payee) = (broker.user().await, broker.user().await, anyone());
    let order = |usdc: u64| Transfer::new(payee, usdc, "usdc").with_reference("order 17");
    assert_eq!(reason(user.bot.transfer(order(101)).await), Reason::AllowanceExceeded);
    let first = user.bot.transfer(order(60)).await.unwrap();
    user.owner.revoke(user.key.address()).await.unwrap();

    assert_eq!(user.bot.transfer(order(60)).await.unwrap(), first);
    assert_eq!(user.owner.transfer(order(60)).await.unwrap(), first);
    assert_eq!(reason(user.owner.transfer(order(61)).await), Reason::ReferenceConflict);
    assert_ne!(other.bot.transfer(order(60)).await.unwrap(), first);
    assert_eq!(user.balance().await, 940.into());
}

async fn a_bots_calls_pay_exactly_once_across_kills(storage: Storage) {
    let mut broker = Process::start(&storage, "").await;
    let user = broker.user_with(|policy| policy.allow("1000/day", "usdc")).await;
    let client = user.client.clone().with_patience(Duration::from_secs(60));
    let bot = client.acting_for(user.address(), user.key.clone());
    let paying = tokio::spawn(try_join_all((0..8).map(move |_| {
        let bot = bot.clone();
        async move {
            for _ in 0..125 {
                bot.transfer(Transfer::new(anyone(), 1, "usdc")).await?;
            }
            valetkey_client::Result::<()>::Ok(())
        }
    })));
    // These reads are unsigned, so they work only if the client has logged in again.
    let balance = async || client.call(&GetLedgerBalances::default()).await.unwrap().ledger_balances[0].amount;
    for left in [900, 700, 500] {
        eventually("the bots pay", async || paying.is_finished() || balance().await <= left.into()).await;
        let address = broker.address.to_string();
        broker.kill();
        broker = Process::spawn(storage.command("serve", "").args(["--listen", &address])).await;
    }
    paying.await.unwrap().unwrap();
    assert_eq!((balance().await, user.used().await), (Amount::ZERO, 1000.into()));

    broker.kill();
    let lost = user.bot.transfer(Transfer::new(anyone(), 1, "usdc").with_reference("last")).await;
    assert!(matches!(lost, Err(valetkey_client::Error::InDoubt { reference, .. }) if reference == "last"));
}
