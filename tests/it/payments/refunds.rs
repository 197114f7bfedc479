use std::sync::{Arc, Mutex};

use valetkey_protocol::{Attempt, SystemClock};
use valetkey_server::{Debit, LedgerHook};

use crate::{
    reading::accounts::{assert_rows_add_up, in_brief},
    support::*,
};

on_each_store!(
    the_payer_gets_its_money_back_and_every_level_its_budget,
    only_what_was_received_is_refunded_and_only_once,
    a_key_needs_the_power_and_stays_within_its_terms,
    a_settlement_goes_back_to_the_window_that_its_hold_was_charged_to,
    limits_that_no_longer_count_the_payment_get_nothing,
    across_a_reset_of_the_time_windows_get_nothing,
    a_payment_that_was_dated_ahead_ages_from_the_reset,
    an_approved_payment_gives_no_key_anything,
    a_reference_stands_for_the_payment_and_the_amount,
    a_hook_sees_a_transfer,
);

const DAY: Duration = Duration::from_hours(24);

async fn pay(buyer: &User, shop: &User, usdc: u64) -> u64 {
    buyer.bot.transfer(Transfer::new(shop.address(), usdc, "usdc")).await.unwrap()[0].id
}

async fn refund(shop: &Agent, payment: u64, usdc: impl Into<Amount>) -> valetkey_client::Result<Vec<Transaction>> {
    shop.refund(&Refund::new(payment, usdc, &uuid::Uuid::new_v4().to_string())).await
}

async fn used_of_each(user: &User) -> Vec<String> {
    user.key_info().await.allowances.iter().map(|it| it.used.to_string()).collect()
}

async fn latest(user: &User) -> Payment {
    user.owner.payments(&GetPayments::default()).await.unwrap().remove(0)
}

async fn the_payer_gets_its_money_back_and_every_level_its_budget(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let desk = broker.user_with(|policy| policy.allow("100/day", "usdc").with_scope("may:delegate")).await;
    let shop = broker.user_with(|policy| policy.allow("100", "usdc").with_scope("may:refund")).await;
    let worker = desk.hire(|terms| terms.allow("60", "usdc")).await.unwrap();
    let uncharged = pay(&worker, &shop, 5).await;
    desk.owner.set_wallet_limits(&SetWalletLimits::new().allow("80", "usdc")).await.unwrap();
    let payment = pay(&worker, &shop, 50).await;
    let mut pushes = broker.nitro_as(&desk).await;

    let refunded = refund(&shop.bot, payment, 20).await.unwrap();
    assert_eq!(pushes.push("tr").await, json!({ "transactions": refunded }));
    refund(&shop.bot, uncharged, 5).await.unwrap();
    let over_all = async || desk.owner.wallet_limits().await.unwrap()[0].used;
    assert_eq!([worker.used().await, desk.used().await, over_all().await], [30, 30, 30].map(Amount::from));

    desk.owner.revoke(worker.key.address()).await.unwrap();
    refund(&shop.owner, payment, 10).await.unwrap();
    assert_eq!([desk.used().await, over_all().await, shop.used().await], [20, 20, 25].map(Amount::from));
    assert_eq!(reason(worker.pay(1).await), Reason::SessionRevoked);

    let rows = assert_rows_add_up(&broker, shop.address()).await;
    assert_eq!(in_brief(&rows[3..]), ["refund -20 arcade", "refund -5 arcade", "refund -10 -"]);
    let mut query = GetPayments::after(payment);
    query.key_id = Some(worker.key_info().await.id);
    let rows = desk.owner.payments(&query).await.unwrap();
    assert_eq!(in_brief(&rows), [20, 5, 10].map(|usdc| format!("refund {usdc} arcade/sub-key")));
    assert_eq!(Vec::from_iter(rows.iter().map(|it| it.refund_of.unwrap())), [payment, uncharged, payment]);
    assert!(rows.iter().all(|it| it.transaction.session_key.is_none()), "the shop's key is its own business");
    broker.stop().await;
    output_of(&mut storage.command("verify", ""));
}

async fn only_what_was_received_is_refunded_and_only_once(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let [buyer, shop, other] = [broker.user().await, broker.user().await, broker.user().await];
    let deposit = latest(&shop).await.transaction.id;
    let items = [BatchItem::new(other.address(), 1, "usdc"), BatchItem::new(shop.address(), 10, "usdc")];
    let batch = buyer.bot.transfer_batch(&TransferBatch::new(items, "both")).await.unwrap();
    let hold = CreateHold::new(shop.address(), 5, "usdc", "released", broker.clock.now().plus(HOUR));
    let hold = buyer.bot.create_hold(&hold).await.unwrap().id;
    shop.owner.release_hold(hold).await.unwrap();
    let hold_return = latest(&buyer).await.transaction.id;
    let payment = batch[1].id;
    let back = refund(&shop.owner, payment, 4).await.unwrap()[0].id;

    for id in [0, deposit, batch[0].id, hold, hold_return, back, back + 1] {
        assert_eq!(reason(refund(&shop.owner, id, 2000).await), Reason::UnknownPayment, "{id}");
    }
    let farthest = json!({ "amount": "1", "payment_id": u64::MAX.to_string(), "reference": "far" });
    assert_refused(&broker.signed("refund", farthest, shop.address(), &[&shop.wallet]).await, "unknown_payment", &[]);
    for id in [payment, hold_return, back] {
        assert_eq!(reason(refund(&buyer.owner, id, 1).await), Reason::UnknownPayment, "{id}");
    }
    for wrong in ["0", "0.0000001"] {
        assert_eq!(reason(refund(&shop.owner, payment, amount(wrong)).await), Reason::InvalidAmount);
    }
    assert_eq!(refusal(refund(&shop.owner, payment, 7).await).details.available, Some(6.into()));

    let racers = [shop.on(&broker).await, shop.on(&broker).await, shop.on(&broker).await];
    let outcomes = futures_util::future::join_all(racers.iter().map(|it| refund(&it.owner, payment, 4))).await;
    assert_eq!(outcomes.iter().flatten().count(), 1);
    assert_eq!([shop.balance().await, buyer.used().await], [1002, 3].map(Amount::from));
}

async fn a_key_needs_the_power_and_stays_within_its_terms(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let [buyer, stranger] = [broker.user().await, broker.user().await];
    let scope = format!("settle,may:refund,may:delegate,to:{}", buyer.address());
    let expires_at = broker.clock.now().plus(60 * DAY).as_secs();
    let shop = broker.user_with(|it| Policy { expires_at, ..it.allow("15", "usdc").with_scope(&scope) }).await;
    let [payment, strangers] = [pay(&buyer, &shop, 50).await, pay(&stranger, &shop, 5).await];

    let boundless = broker.policy(shop.address(), anyone()).with_scope("may:refund");
    assert_eq!(refusal(shop.client.call(&boundless).await).details.field.unwrap(), "allowances");
    let clerk = shop.hire(|terms| terms.allow("50", "usdc").with_scope("may:refund")).await.unwrap();
    let plain = shop.hire(|terms| terms.allow("50", "usdc")).await.unwrap();
    assert_eq!(reason(refund(&plain.bot, payment, 1).await), Reason::ScopeDenied);
    assert_eq!(reason(refund(&clerk.bot, strangers, 1).await), Reason::RecipientDenied);
    assert_eq!(reason(refund(&clerk.bot, payment, 16).await), Reason::AllowanceExceeded);
    assert_eq!(reason(shop.bot.transfer(Transfer::new(buyer.address(), 1, "usdc")).await), Reason::ScopeDenied);

    broker.time.advance(30 * DAY);
    refund(&clerk.bot, payment, 1).await.unwrap();
    broker.time.advance(Duration::from_secs(1));
    assert_eq!(reason(refund(&clerk.bot, payment, 1).await), Reason::Forbidden);
    refund(&shop.owner, payment, 49).await.unwrap();
    assert_eq!([shop.used().await, buyer.balance().await], [1, 1000].map(Amount::from));
}

async fn a_settlement_goes_back_to_the_window_that_its_hold_was_charged_to(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let buyer = broker.user_with(|policy| policy.allow("100", "usdc").allow("50/10m", "usdc")).await;
    let shop = broker.user().await;
    let hold = CreateHold::new(shop.address(), 40, "usdc", "order", broker.clock.now().plus(HOUR));
    let hold = buyer.bot.create_hold(&hold).await.unwrap().id;
    broker.time.advance(Duration::from_mins(5));
    shop.owner.settle_hold(hold, 30).await.unwrap();
    let settlement = latest(&shop).await.transaction.id;
    buyer.pay(7).await.unwrap();

    refund(&shop.owner, settlement, 10).await.unwrap();
    assert_eq!(used_of_each(&buyer).await, ["27", "27"]);
    // The window has let the hold go, and still counts what was paid at the time of the settlement.
    broker.time.advance(Duration::from_mins(6));
    refund(&shop.owner, settlement, 20).await.unwrap();
    assert_eq!(used_of_each(&buyer).await, ["7", "7"]);
    assert_eq!(refusal(refund(&shop.owner, settlement, 1).await).details.available, Some(Amount::ZERO));
}

async fn limits_that_no_longer_count_the_payment_get_nothing(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let [buyer, shop] = [broker.user().await, broker.user().await];
    let payment = pay(&buyer, &shop, 60).await;
    broker.time.advance(2 * HOUR);
    let renewed = broker.policy(buyer.address(), buyer.key.address()).allow("100", "usdc").allow("100/day", "usdc");
    buyer.client.log_in(&renewed, &buyer.wallet).await.unwrap();
    buyer.pay(70).await.unwrap();

    refund(&shop.owner, payment, 60).await.unwrap();
    assert_eq!(used_of_each(&buyer).await, ["70", "70"]);
    assert_eq!(buyer.balance().await, 930.into());
    broker.stop().await;
    output_of(&mut storage.command("verify", ""));
}

async fn across_a_reset_of_the_time_windows_get_nothing(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let buyer = broker.user_with(|policy| policy.allow("100", "usdc").allow("100/day", "usdc")).await;
    let shop = broker.user().await;
    let true_time = broker.clock.now();
    broker.time.advance(HOUR / 2);
    let before = pay(&buyer, &shop, 60).await;
    broker.time.set(true_time);
    output_of(&mut broker.reset_time());
    let after = pay(&buyer, &shop, 10).await;

    refund(&shop.owner, before, 60).await.unwrap();
    refund(&shop.owner, after, 4).await.unwrap();
    assert_eq!(used_of_each(&buyer).await, ["6", "66"]);
}

async fn a_payment_that_was_dated_ahead_ages_from_the_reset(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let buyer = broker.user().await;
    let expires_at = broker.clock.now().plus(60 * DAY).as_secs();
    let shop = broker.user_with(|it| Policy { expires_at, ..it.allow("100", "usdc").with_scope("may:refund") }).await;
    let true_time = broker.clock.now();
    broker.time.advance(HOUR / 2);
    let payment = pay(&buyer, &shop, 60).await;
    broker.time.set(true_time);
    output_of(&mut broker.reset_time());

    broker.time.advance(DAY * 30 + HOUR / 4);
    assert_eq!(reason(refund(&shop.bot, payment, 1).await), Reason::Forbidden);
}

async fn an_approved_payment_gives_no_key_anything(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let buyer = broker.user_with(|policy| policy.allow("100", "usdc").with_scope("may:ask")).await;
    let shop = broker.user().await;
    buyer.pay(30).await.unwrap();
    let request = RequestApproval::new(shop.address(), vec![Allocation::new(400, "usdc")], "rent");
    let approved = buyer.owner.approve(&buyer.bot.request_approval(&request).await.unwrap()).await.unwrap();

    refund(&shop.owner, approved.transactions[0].id, 20).await.unwrap();
    assert_eq!([buyer.used().await, buyer.balance().await], [30, 590].map(Amount::from));
    assert_eq!(in_brief(&[latest(&buyer).await]), ["refund 20 -"]);
}

async fn a_reference_stands_for_the_payment_and_the_amount(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let [buyer, shop] = [broker.user().await, broker.user().await];
    let [payment, other] = [pay(&buyer, &shop, 10).await, pay(&buyer, &shop, 10).await];
    let whole = Refund::new(payment, 10, "return");
    let made = shop.owner.pay(&whole, &Attempt::random()).await.unwrap();
    let again = shop.owner.pay(&whole, &Attempt::random()).await.unwrap();
    assert_eq!((made.first, again.first, &again.result), (Some(true), Some(false), &made.result));

    for (terms, said) in
        [(Refund::new(payment, 9, "return"), "amount 10"), (Refund::new(other, 10, "return"), "payment_id")]
    {
        assert_says(refusal(shop.owner.refund(&terms).await).message, said);
    }
    let transfer = Transfer::new(buyer.address(), 10, "usdc").with_reference("return");
    assert_says(refusal(shop.owner.transfer(transfer).await).message, "made by refund");
    assert_eq!(buyer.used().await, 10.into());
}

struct Watcher(Arc<Mutex<Vec<Debit>>>);

impl LedgerHook for Watcher {
    fn check(&self, debit: &Debit) -> valetkey_protocol::Result<()> {
        self.0.lock().unwrap().push(debit.clone());
        Ok(())
    }
}

async fn a_hook_sees_a_transfer(storage: Storage) {
    let asked = Arc::<Mutex<Vec<Debit>>>::default();
    let broker = Embedded::start_with(&storage, "", SystemClock.now(), |it| it.hook(Watcher(asked.clone()))).await;
    let [buyer, shop] = [broker.user().await, broker.user().await];
    refund(&shop.owner, pay(&buyer, &shop, 10).await, 3).await.unwrap();
    let Debit { method, called, wallet, recipients, .. } = asked.lock().unwrap().pop().unwrap();
    assert_eq!((method, called, wallet, recipients), ("transfer", "refund", shop.address(), vec![buyer.address()]));
}
