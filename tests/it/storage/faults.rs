//! What the real binary does when the machine under it fails.

use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::support::*;

const PLENTY: u64 = 100_000_000;
const NO_RATES: &str = "limits.rate_limits = false";

on_each_store!(sigterm_finishes_what_is_in_flight);

async fn rich_user(broker: &Broker) -> User {
    let in_a_week = broker.clock.now().plus(7 * 24 * HOUR).as_secs();
    let user =
        broker.user_with(|policy| Policy { expires_at: in_a_week, ..policy.allow(&PLENTY.to_string(), "usdc") }).await;
    broker.credit(user.address(), PLENTY - 1000, "usdc").await;
    user
}

/// `KILL_ROUNDS` sets how often.
#[tokio::test(flavor = "multi_thread")]
async fn kills_at_random_moments_lose_nothing_and_pay_nothing_twice() {
    let rounds = std::env::var("KILL_ROUNDS").map_or(5, |rounds| rounds.parse().unwrap());
    let (storage, mut random, payee) = (Storage::sled(), StdRng::seed_from_u64(rounds), SecretKey::random());
    let mut broker = Process::start(&storage, NO_RATES).await;
    let (user, mut made, mut in_doubt) = (rich_user(&broker).await, 0, 0);
    for round in 0..rounds {
        let load = Load::start(&[&broker], &user, payee.address()).await;
        load.let_pay(1).await;
        tokio::time::sleep(Duration::from_micros(random.random_range(0..20_000))).await;
        broker.kill();
        let outcomes = load.run_out().await;
        if random.random_ratio(1, 4) {
            let _killed_while_recovering =
                Reaped(storage.command("serve", NO_RATES).stderr(std::process::Stdio::null()).spawn().unwrap());
            tokio::time::sleep(Duration::from_micros(random.random_range(0..40_000))).await;
        }

        broker = Process::start(&storage, NO_RATES).await;
        let user = user.on(&broker).await;
        in_doubt += outcomes.in_doubt.len();
        made += outcomes.settle(&user.client).await;
        let received = user.client.acting_for(payee.address(), payee.clone()).balance("usdc").await.unwrap();
        assert_eq!(
            [user.used().await, received, user.balance().await],
            [made, made, PLENTY - made].map(Amount::from),
            "round {round}"
        );
    }
    broker.kill();
    assert!(!storage.data_dir().join("ledger/index.damaged").exists(), "a kill damaged the index");
    println!(
        "{rounds} kills, {made} payments, {in_doubt} of them in doubt\n{}",
        output_of(&mut storage.command("verify", ""))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_failed_write_or_sync_nothing_is_acknowledged_until_the_disk_works() {
    for fault in ["sync-fails", "disk-full"] {
        let storage = Storage::sled();
        let broker = Process::spawn(&mut storage.faulty_server()).await;
        let (user, order) = (broker.user().await, Transfer::new(anyone(), 10, "usdc").with_reference("in doubt"));
        user.pay(1).await.unwrap();
        storage.set_fault(fault, 1);
        assert_eq!(reason(user.bot.call(&order).await), Reason::OutcomeUnknown, "{fault}");
        assert_eq!(reason(user.bot.call(&order).await), Reason::Unavailable, "{fault}");
        assert_eq!(reason(broker.admin().credit(anyone(), 1, "usdc", "late").await), Reason::Unavailable, "{fault}");
        assert_eq!((broker.get("/health").0, user.balance().await), (503, 999.into()));

        storage.set_fault(fault, 0);
        eventually("it heals", async || broker.get("/health").0 == 200).await;
        user.bot.call(&order).await.unwrap();
        assert_eq!(broker.log().matches(" ERROR ").count(), 1, "{}", broker.log());
        broker.kill();

        let broker = Process::start(&storage, "").await;
        let user = user.on(&broker).await;
        user.bot.call(&order).await.unwrap();
        assert_eq!((user.used().await, user.balance().await), (11.into(), 989.into()), "{fault}");
    }
}

async fn sigterm_finishes_what_is_in_flight(storage: Storage) {
    let broker = Process::start(&storage, "").await;
    let user = rich_user(&broker).await;
    let (mut nitro, load) = (broker.nitro_as(&user).await, Load::start(&[&broker], &user, anyone()).await);
    for _ in 0..200 {
        nitro.send(&frame(&broker.request("transfer", payment("1")), &[&user.key])).await;
    }
    load.let_pay(1).await;
    let reading = tokio::spawn(async move {
        let mut answered = 0;
        while let Some(answer) = nitro.try_answer().await {
            answered += answer["transactions"].as_array().unwrap().len();
        }
        answered
    });
    assert_eq!(broker.terminate().code(), Some(0));
    let answered = reading.await.unwrap() + load.run_out().await.paid.len();

    let broker = Process::start(&storage, "").await;
    assert_eq!(user.on(&broker).await.used().await, (answered as u64).into(), "a payment was made and not answered");
}
