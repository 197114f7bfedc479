//! Counting what a key has been refused, and the colleague who then stops it.

use crate::support::*;

on_each_store!(
    each_fresh_refusal_counts_once_and_outlives_a_rotation,
    a_key_that_may_pause_stops_all_others_even_while_paused
);

/// Moves the clock on, so that the wallet's next entry is due.
async fn counted(broker: &Embedded, user: &User, count: u64) -> Refusals {
    broker.time.advance(Duration::from_secs(10));
    let refusals = async || user.owner.key_details(false).await.unwrap().remove(0).refusals;
    eventually("the refusals are counted", async || refusals().await.is_some_and(|it| it.count >= count)).await;
    refusals().await.unwrap()
}

async fn each_fresh_refusal_counts_once_and_outlives_a_rotation(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let mut events = user.owner.events().await.unwrap();
    assert_eq!(reason(user.owner.transfer(Transfer::new(anyone(), 5000, "usdc")).await), Reason::InsufficientFunds);
    assert_eq!(reason(user.pay(0).await), Reason::InvalidAmount);
    let too_much = Transfer::new(anyone(), 101, "usdc");
    let proof = user.client.prove(&too_much, user.address(), &[&user.key]).unwrap();
    for _ in 0..3 {
        assert_eq!(reason(user.client.submit(&too_much, &proof).await), Reason::AllowanceExceeded);
    }
    let first = counted(&broker, &user, 1).await;
    assert_eq!((first.count, &*first.reason), (1, "allowance_exceeded"));
    loop {
        if let DetailedEvent::SessionKey { session_key: key, .. } = events.next_detailed().await.unwrap() {
            break assert_eq!(key.refusals, Some(first));
        }
    }

    let rotated = user.owner.rotate(user.key.address(), 0, SecretKey::random()).await.unwrap();
    user.owner.pause(&PauseSessionKeys::all()).await.unwrap();
    assert_eq!(reason(rotated.transfer(too_much).await), Reason::SessionPaused);
    let second = counted(&broker, &user, 2).await;
    assert_eq!((second.count, &*second.reason), (2, "session_paused"));
    broker.stop().await;
    output_of(&mut storage.command("verify", ""));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn the_counts_of_two_brokers_add_up() {
    let storage = Storage::postgres();
    let (one, another) = (Embedded::start(&storage, "").await, Embedded::start(&storage, "").await);
    let user = one.user().await;
    for user in [&user, &user.on(&another).await] {
        assert_eq!(reason(user.pay(101).await), Reason::AllowanceExceeded);
    }
    assert_eq!(counted(&one, &user, 2).await.count, 2);
}

async fn a_key_that_may_pause_stops_all_others_even_while_paused(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let bot = broker.user().await;
    let watching =
        |policy: Policy| Policy { application: "risk".into(), ..policy.allow("0", "usdc").with_scope("may:pause") };
    let colleague = broker.grant(&bot.wallet, watching).await;
    assert_eq!(reason(bot.bot.pause(&PauseSessionKeys::all()).await), Reason::Forbidden);

    bot.owner.pause(&PauseSessionKeys::listed([colleague.key.address()])).await.unwrap();
    assert_eq!(colleague.bot.pause(&PauseSessionKeys::all()).await.unwrap(), [bot.key.address()]);
    assert_eq!(reason(bot.pay(1).await), Reason::SessionPaused);
    bot.owner.resume(&ResumeSessionKeys::listed([colleague.key.address()])).await.unwrap();
    assert_eq!(reason(colleague.bot.resume(&ResumeSessionKeys::all()).await), Reason::Forbidden);

    let key = json!(bot.owner.key_details(false).await.unwrap()[0]);
    assert_eq!((&key["may"], &key["powers"]), (&json!([]), &json!(["pause"])));
}
