//! `valetkey admin reset-time`, after a clock that was wrong has carried the ledger's time ahead.

use crate::support::*;

const YEAR: Duration = Duration::from_hours(365 * 24);

on_each_store!(no_request_takes_effect_twice, no_key_revives_and_later_spending_counts_from_the_reset);

async fn no_request_takes_effect_twice(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, today, order) = (broker.user().await, broker.time.now(), Transfer::new(anyone(), 1, "usdc"));
    assert_says(output_of(&mut broker.reset_time()), "is not ahead");
    let mut paid = Vec::new();
    for now in [today, today.plus(YEAR), today.plus(2 * YEAR)] {
        broker.time.set(now);
        let proof = user.client.prove(&order, user.address(), &[&user.wallet]).unwrap();
        user.client.submit(&order, &proof).await.unwrap();
        paid.push((now, proof));
    }
    broker.stop().await;

    let mut broker = Embedded::start_at(&storage, "", today).await;
    let (status, body) = broker.get("/health");
    assert!(status == 503 && body.contains("time_ahead") && body.contains("valetkey admin reset-time"), "{body}");
    assert_says(broker.admin_get("/metrics").1, &format!("valetkey_time_ahead_seconds {}\n", 2 * YEAR.as_secs()));
    // The second reset must not lose what the first put back.
    for _ in 0..2 {
        broker.time.set(today);
        assert_says(output_of(&mut broker.reset_time()), &format!("to {today}"));
        assert_eq!(broker.get("/health").0, 200);
        broker = broker.restart("").await;
        for (now, proof) in &paid {
            broker.time.set(*now);
            let user = user.on(&broker).await;
            assert_eq!(reason(user.client.submit(&order, proof).await), Reason::Replayed);
            user.owner.transfer(order.clone()).await.unwrap();
        }
    }
    assert_eq!(user.on(&broker).await.balance().await, 991.into());
    broker.stop().await;
    output_of(&mut storage.command("verify", ""));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_login_with_a_long_lived_challenge_keeps_its_marker() {
    let storage = Storage::sled();
    let broker = Embedded::start(&storage, "auth.challenge_ttl_secs = 86400").await;
    broker.user().await;
    broker.time.advance(5 * HOUR);
    let today = broker.time.now();
    broker.time.advance(YEAR);
    broker.user().await;
    let broker = broker.restart("").await;
    broker.time.set(today);
    output_of(&mut broker.reset_time());
    broker.stop().await;
    output_of(&mut storage.command("verify", ""));
}

async fn no_key_revives_and_later_spending_counts_from_the_reset(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (brief, today) = (broker.user().await, broker.time.now());
    let for_years =
        |policy: Policy| Policy { expires_at: today.plus(2 * YEAR).as_secs(), ..policy.allow("10/hour", "usdc") };
    let (lasting, shop) = (broker.user_with(for_years).await, SecretKey::random());
    lasting.pay(2).await.unwrap();
    broker.time.advance(YEAR);
    lasting.pay(4).await.unwrap();
    let order = CreateHold::new(shop.address(), 3, "usdc", "order", broker.time.now().plus(HOUR));
    let hold = lasting.bot.create_hold(&order).await.unwrap().id;
    let later_token = lasting.owner.log_in(HOUR).await.unwrap().session.jwt_token.unwrap();

    broker.time.set(today);
    output_of(&mut broker.reset_time());
    assert_eq!(reason(brief.pay(1).await), Reason::SessionExpired);
    assert_eq!(brief.owner.session_keys().await.unwrap(), []);
    assert_eq!(reason(lasting.client.resume(&later_token).await), Reason::InvalidToken);
    assert_eq!(refusal(lasting.pay(2).await).details.available, Some(1.into()));
    lasting.client.acting_for(shop.address(), shop.clone()).release_hold(hold).await.unwrap();
    assert_eq!(lasting.used().await, 6.into());
    broker.time.advance(HOUR + HOUR / 8);
    lasting.pay(10).await.unwrap();
    broker.stop().await;
    output_of(&mut storage.command("verify", ""));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn one_reset_cures_every_broker() {
    let storage = Storage::postgres();
    let (east, west) = (Process::start(&storage, "").await, Process::start(&storage, "").await);
    let astray = Embedded::start_at(&storage, "", east.clock.now().plus(YEAR)).await;
    astray.credit(anyone(), 1, "usdc").await;
    astray.stop().await;
    for broker in [&east, &west] {
        eventually("it notices", async || broker.get("/health").1.contains("time_ahead")).await;
    }
    output_of(&mut east.reset_time());
    eventually("the other follows", async || west.get("/health").0 == 200).await;
    west.user().await.on(&east).await.pay(1).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_approval_from_the_wrong_time_lasts_a_week_at_most() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let today = broker.time.now();
    broker.time.advance(YEAR);
    let user = crate::payments::approvals::asker(&broker).await;
    let asked = user.bot.request_approval(&crate::payments::approvals::request(anyone(), 50, "rent")).await.unwrap();
    broker.time.set(today);
    output_of(&mut broker.reset_time());
    broker.time.advance(7 * 24 * HOUR);
    assert_eq!(reason(user.owner.approve(&asked).await), Reason::ApprovalResolved);
}
