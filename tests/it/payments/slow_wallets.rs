//! `valid_until` gives a wallet time to sign, and a key none.

use valetkey_protocol::{Proof, ValidUntil};

use crate::{payments::apps::table, support::*};

on_each_store!(a_late_request_takes_effect_once);

const MINUTE: Duration = Duration::from_mins(1);

/// Signed now, and good for half an hour.
fn slow<M: Method>(broker: &Broker, user: &User, params: M, signers: &[&dyn Sign]) -> (ValidUntil<M>, Proof) {
    let params = ValidUntil::new(params, broker.clock.now().plus(30 * MINUTE));
    let proof = user.client.prove(&params, user.address(), signers).unwrap();
    (params, proof)
}

async fn a_late_request_takes_effect_once(storage: Storage) {
    let mut broker = Embedded::start(&storage, "").await;
    let (user, order) = (broker.user().await, Transfer::new(anyone(), 1, "usdc"));
    let (late, shared) =
        (slow(&broker, &user, order.clone(), &[&user.wallet]), slow(&broker, &user, order, &[&user.key]));
    // The key's copy is in time. The wallet's comes long after, and must find it used.
    let mut wallets_copy = Proof { signatures: Vec::new(), ..shared.1.clone() };
    user.client.cosign(&shared.0, &mut wallets_copy, &user.wallet).unwrap();
    user.client.submit(&shared.0, &shared.1).await.unwrap();
    broker.time.advance(2 * MINUTE);
    user.client.submit(&late.0, &late.1).await.unwrap();

    for (minutes, expected) in
        [(0, Reason::Replayed), (14, Reason::Replayed), (14, Reason::Replayed), (1, Reason::StaleTimestamp)]
    {
        broker.time.advance(minutes * MINUTE);
        broker.credit(anyone(), 1, "usdc").await;
        broker = broker.restart("").await;
        let client = broker.client().await;
        assert_eq!(reason(client.submit(&late.0, &late.1).await), expected);
        assert_eq!(reason(client.submit(&shared.0, &wallets_copy).await), expected);
    }
    assert_eq!(user.on(&broker).await.balance().await, 998.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn past_the_window_only_wallets_and_a_new_key_count() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, rival) =
        (broker.user_with(|policy| policy.with_scope("transfer,rotate,app.create")).await, broker.user().await);
    let (new_key, client) = (SecretKey::random(), &user.client);
    let rotation = RotateSessionKey { session_key: user.key.address(), new_session_key: new_key.address(), ksn: 0 };
    let payment = slow(&broker, &user, Transfer::new(anyone(), 1, "usdc"), &[&user.key]);
    let [reads, rotations, games] = [0, 1, 2].map(|_| [&user.key, &user.wallet]);
    let reads = reads.map(|signer| slow(&broker, &user, GetUserTag {}, &[signer]));
    let rotations = rotations.map(|signer| slow(&broker, &user, rotation.clone(), &[signer, &new_key]));
    let games = games.map(|signer| slow(&broker, &user, table(&[&user, &rival], 2, &[1, 1]), &[signer, &rival.wallet]));
    broker.time.advance(2 * MINUTE);

    assert_eq!(reason(client.submit(&payment.0, &payment.1).await), Reason::StaleTimestamp);
    assert_eq!(reason(client.submit(&reads[0].0, &reads[0].1).await), Reason::StaleTimestamp);
    assert_eq!(reason(client.submit(&games[0].0, &games[0].1).await), Reason::StaleTimestamp);
    assert_eq!(reason(client.submit(&rotations[0].0, &rotations[0].1).await), Reason::StaleTimestamp);
    client.submit(&reads[1].0, &reads[1].1).await.unwrap();
    client.submit(&games[1].0, &games[1].1).await.unwrap();
    client.submit(&rotations[1].0, &rotations[1].1).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn it_is_bounded_never_shortens_the_window_and_is_no_term() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, now) = (broker.user().await, broker.time.now());
    let order = Transfer::new(anyone(), 1, "usdc").with_reference("order");
    let until = async |time| user.bot.call(&ValidUntil::new(order.clone(), time)).await;
    assert_says(refusal(until(now.plus(HOUR + MINUTE)).await).message, &now.plus(HOUR).as_secs().to_string());
    assert_eq!(until(now.minus(HOUR)).await.unwrap(), until(now.plus(HOUR)).await.unwrap());

    let mut unsigned = broker.prove("transfer", payment("1"), user.address(), &[&user.wallet]).await;
    unsigned["proof"]["valid_until"] = now.plus(HOUR).as_secs().into();
    assert_refused(&broker.outcome("transfer", &unsigned), "invalid_params", &["beside proof"]);
    let early = slow(&broker, &user, Transfer::new(anyone(), 1, "usdc"), &[&user.wallet]);
    let ahead =
        user.client.clone().with_clock(std::sync::Arc::new(valetkey_protocol::ManualClock::new(now.plus(2 * MINUTE))));
    assert_eq!(
        reason(ahead.acting_for(user.address(), user.wallet.clone()).call(&early.0).await),
        Reason::StaleTimestamp
    );
}
