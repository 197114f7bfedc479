//! The Rust client says "refused" only once no try at a payment can still take effect.

use futures_util::future::join_all;
use valetkey_client::Error;
use valetkey_protocol::Attempt;

use crate::support::*;

const PATIENT: Duration = Duration::from_secs(60);
/// The request window, and the margin for brokers' clocks and late commits.
const UNTIL_STALE: Duration = Duration::from_secs(76);

fn order(usdc: u64) -> Transfer {
    Transfer::new([7; 20].into(), usdc, "usdc").with_reference("order-1")
}

async fn scene(method: &'static str) -> (Embedded, User, Freezer) {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, freezer) = (broker.user().await, Freezer::before(&broker, method).await);
    (broker, user, freezer)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_try_that_lands_after_a_refusal_is_heard_of() {
    let (broker, user, freezer) = scene("transfer").await;
    let hold = CreateHold::new(anyone(), 100, "usdc", "all", broker.time.now().plus(HOUR / 2));
    let hold_id = user.bot.create_hold(&hold).await.unwrap().id;
    let bot = freezer.bot(&user, PATIENT).await;
    let paying = tokio::spawn(async move { bot.pay(&order(7), &Attempt::random()).await });

    freezer.refusals(2).await;
    broker.admin().call(&AdminReleaseHold { hold_id }).await.unwrap();
    assert_eq!(freezer.thaw()["transactions"][0]["amount"], "7");
    assert_eq!(paying.await.unwrap().unwrap().first, Some(true));
    assert_eq!(user.balance().await, 993.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_is_believed_once_the_earlier_try_is_stale() {
    let (broker, user, freezer) = scene("transfer").await;
    let bot = freezer.bot(&user, PATIENT).await;
    let paying = tokio::spawn(async move { bot.transfer(order(101)).await });
    freezer.refusals(1).await;
    broker.time.advance(Duration::from_secs(74));
    freezer.refusals(4).await;
    assert!(!paying.is_finished(), "a late commit of a broker whose clock is behind could still make it");

    broker.time.advance(Duration::from_secs(2));
    assert_eq!(reason(paying.await.unwrap()), Reason::AllowanceExceeded);
    assert_eq!(freezer.thaw()["reason"], "stale_timestamp");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_doubt_outlasts_the_call_that_gave_up() {
    let (broker, user, freezer) = scene("transfer").await;
    let bot = freezer.bot(&user, Duration::ZERO).await;
    user.owner.pause(&PauseSessionKeys::all()).await.unwrap();
    assert!(matches!(bot.transfer(order(7)).await, Err(Error::InDoubt { .. })));
    let Err(Error::InDoubt { cause, .. }) = bot.transfer(order(7)).await else { panic!("it is not in doubt") };
    assert!(matches!(*cause, Error::Unsettled { refusal, .. } if refusal.reason == Reason::SessionPaused));
    assert_eq!(reason(bot.transfer(order(7).with_reference("another")).await), Reason::SessionPaused);

    broker.time.advance(UNTIL_STALE);
    assert_eq!(reason(bot.transfer(order(7)).await), Reason::SessionPaused);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revocation_settles_the_doubt_at_once_but_only_for_its_own_key() {
    let (_broker, user, freezer) = scene("transfer").await;
    let bot = freezer.bot(&user, Duration::ZERO).await;
    let owner = bot.client().acting_for(user.address(), user.wallet.clone());
    assert!(owner.transfer(order(7)).await.unwrap_err().leaves_doubt());
    user.owner.revoke(user.key.address()).await.unwrap();
    assert!(bot.transfer(order(7)).await.unwrap_err().leaves_doubt());

    let (_broker, user, freezer) = scene("transfer").await;
    let bot = freezer.bot(&user, PATIENT).await;
    user.owner.revoke(user.key.address()).await.unwrap();
    assert_eq!(reason(bot.transfer(order(7)).await), Reason::SessionRevoked);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_wallets_try_is_open_until_its_valid_until() {
    let (broker, user, freezer) = scene("transfer").await;
    let owner = freezer.bot(&user, Duration::ZERO).await.client().acting_for(user.address(), user.wallet.clone());
    let slow = valetkey_protocol::ValidUntil::new(order(1001), broker.time.now().plus(Duration::from_mins(10)));
    assert!(owner.call(&slow).await.unwrap_err().leaves_doubt());
    broker.time.advance(Duration::from_mins(9));
    assert!(owner.transfer(order(1001)).await.unwrap_err().leaves_doubt());
    broker.time.advance(UNTIL_STALE);
    assert_eq!(reason(owner.transfer(order(1001)).await), Reason::InsufficientFunds);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_settlement_is_in_doubt_in_the_same_way() {
    let (broker, payer, freezer) = scene("settle_hold").await;
    let shop = broker.user_with(|policy| policy.with_scope("settle")).await;
    let hold = CreateHold::new(shop.address(), 5, "usdc", "a", broker.time.now().plus(HOUR / 2));
    let (id, till) = (payer.bot.create_hold(&hold).await.unwrap().id, freezer.bot(&shop, Duration::ZERO).await);
    shop.owner.pause(&PauseSessionKeys::all()).await.unwrap();
    for _ in 0..2 {
        assert!(till.settle_hold(id, 5).await.unwrap_err().leaves_doubt());
    }
    shop.owner.release_hold(id).await.unwrap();
    shop.owner.resume(&ResumeSessionKeys::all()).await.unwrap();
    assert_eq!(reason(till.settle_hold(id, 5).await), Reason::HoldResolved);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relayed_call_stays_in_doubt_until_an_attempt_asks_about_it() {
    for transfer in [order(7), Transfer { reference: None, ..order(7) }] {
        let (broker, user, freezer) = scene("transfer").await;
        let client = freezer.bot(&user, Duration::ZERO).await.client().clone();
        let proof = client.prove(&transfer, user.address(), &[&user.key]).unwrap();
        let another = client.prove(&transfer, user.address(), &[&user.key]).unwrap();
        user.owner.pause(&PauseSessionKeys::all()).await.unwrap();
        for _ in 0..2 {
            assert!(client.submit(&transfer, &proof).await.unwrap_err().leaves_doubt());
        }
        user.owner.resume(&ResumeSessionKeys::all()).await.unwrap();
        freezer.thaw();
        broker.time.advance(UNTIL_STALE);
        assert!(client.submit(&transfer, &proof).await.unwrap_err().leaves_doubt());
        let asked_by_another = client.submit_under(&transfer, &another, &Attempt::random()).await;
        assert_eq!(asked_by_another.unwrap_err().leaves_doubt(), transfer.reference.is_some());
        match client.submit_under(&transfer, &proof, &Attempt::random()).await {
            Ok(paid) => assert_eq!(paid.result.transactions[0].amount, 7.into()),
            Err(error) => assert!(transfer.reference.is_none() && error.leaves_doubt(), "{error}"),
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_booking_that_got_no_answer_is_never_called_refused() {
    let (storage, wallet) = (Storage::sled(), anyone());
    let broker = Process::start(&storage, "").await;
    let (address, token) = (broker.admin_address.to_string(), valetkey_protocol::AdminToken::new(ADMIN_TOKEN));
    let admin =
        valetkey_client::Admin::with_timeout(&format!("http://{address}"), &token, Duration::from_secs(2)).unwrap();
    broker.signal("STOP");
    assert!(admin.debit(wallet, 5, "usdc", "frozen").await.unwrap_err().leaves_doubt());
    broker.kill();
    assert!(admin.debit(wallet, 5, "usdc", "never sent").await.unwrap_err().leaves_doubt());

    let _broker = Process::spawn(storage.command("serve", "").args(["--admin-listen", &address])).await;
    assert!(admin.debit(wallet, 5, "usdc", "frozen").await.unwrap_err().leaves_doubt());
    assert_eq!(reason(admin.debit(wallet, 5, "usdc", "never sent").await), Reason::InsufficientFunds);
}

#[tokio::test(flavor = "multi_thread")]
async fn tries_side_by_side_that_are_all_answered_are_all_refused() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, admin) = (broker.user().await, broker.admin());
    let transfers = join_all((0..5).map(|_| user.bot.transfer(order(101)))).await;
    assert!(transfers.into_iter().all(|outcome| reason(outcome) == Reason::AllowanceExceeded));
    let bookings = join_all((0..5).map(|_| admin.debit(user.address(), 1001, "usdc", "a"))).await;
    assert!(bookings.into_iter().all(|outcome| reason(outcome) == Reason::InsufficientFunds));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_that_is_too_large_fails_alone() {
    let broker = Embedded::start(&Storage::sled(), "limits.message_bytes = 4096").await;
    let user = broker.user().await;
    for bytes in [4096, 2 << 20] {
        let huge = order(1).with_reference(&"x".repeat(bytes));
        let (huge, honest) = tokio::join!(user.bot.transfer(huge), user.pay(1));
        assert_says(refusal(huge).message, "at most 4096");
        honest.unwrap();
    }
}
