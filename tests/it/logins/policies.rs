use futures_util::future::join_all;

use crate::support::*;

on_each_store!(
    a_challenge_is_answered_once_and_only_by_the_wallet,
    an_ended_challenge_keeps_its_reason_and_is_then_forgotten,
    a_key_taken_meanwhile_is_refused_at_verify,
    revoking_its_own_address_ends_a_wallets_plain_logins,
    only_a_known_wallet_signs_with_no_login,
);

async fn answer(
    client: &Client,
    policy: &Policy,
    challenge: &str,
    signer: &SecretKey,
) -> valetkey_client::Result<Session> {
    let signature = Some(signer.sign(&policy.digest(challenge)));
    client.call(&AuthVerify { challenge: Some(challenge.to_owned()), signature, jwt: None }).await
}

async fn challenge(client: &Client, policy: &Policy) -> String {
    client.call(policy).await.unwrap().challenge_message.to_string()
}

async fn a_challenge_is_answered_once_and_only_by_the_wallet(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (client, wallet, key) = (broker.client().await, SecretKey::random(), SecretKey::random());
    let policy = broker.policy(wallet.address(), key.address());
    let challenge = challenge(&client, &policy).await;

    let wrong = refusal(answer(&client, &policy, &challenge, &key).await);
    assert_eq!(wrong.reason, Reason::InvalidSignature);
    assert_says(&wrong.message, "the session key signed");
    assert_says(&wrong.message, r#"{"name":"arcade"}"#);

    let (won, lost): (Vec<_>, Vec<_>) = join_all((0..16).map(|_| answer(&client, &policy, &challenge, &wallet)))
        .await
        .into_iter()
        .partition(Result::is_ok);
    assert_eq!(won.len(), 1);
    assert!(lost.into_iter().all(|outcome| reason(outcome) == Reason::ChallengeUsed));
}

async fn an_ended_challenge_keeps_its_reason_and_is_then_forgotten(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (client, wallet) = (broker.client().await, SecretKey::random());
    let policy = broker.policy(wallet.address(), anyone());
    let [used, lapsed] = [challenge(&client, &policy).await, challenge(&client, &policy).await];
    answer(&client, &policy, &used, &wallet).await.unwrap();
    assert_eq!(reason(answer(&client, &policy, "no-such", &wallet).await), Reason::ChallengeMismatch);

    broker.time.advance(Duration::from_secs(300 + 60));
    assert_eq!(reason(answer(&client, &policy, &used, &wallet).await), Reason::ChallengeUsed);
    assert_eq!(reason(answer(&client, &policy, &lapsed, &wallet).await), Reason::ChallengeExpired);
    broker.time.advance(Duration::from_secs(600));
    eventually("the sweep", async || {
        reason(answer(&client, &policy, &lapsed, &wallet).await) == Reason::InvalidChallenge
    })
    .await;
}

async fn a_key_taken_meanwhile_is_refused_at_verify(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (client, key, [slow, quick]) = (broker.client().await, anyone(), [(); 2].map(|()| SecretKey::random()));
    let policy = broker.policy(slow.address(), key);
    let challenge = challenge(&client, &policy).await;
    client.log_in(&broker.policy(quick.address(), key), &quick).await.unwrap();
    assert_eq!(reason(answer(&client, &policy, &challenge, &slow).await), Reason::SessionKeyTaken);
}

async fn revoking_its_own_address_ends_a_wallets_plain_logins(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, client) = (broker.user().await, broker.client().await);
    let plain = broker.policy(user.address(), user.address());
    let token = client.log_in(&plain, &user.wallet).await.unwrap().jwt_token.unwrap();
    assert_eq!(client.call(&GetKeyDetails::default()).await.unwrap().session_keys.len(), 1);

    assert_eq!(reason(user.bot.revoke(user.address()).await), Reason::Forbidden);
    user.owner.revoke(user.address()).await.unwrap();
    assert_eq!(reason(client.call(&GetKeyDetails::default()).await), Reason::SessionRevoked);
    client.log_in(&plain, &user.wallet).await.unwrap();
    assert_eq!(reason(client.resume(&token).await), Reason::SessionRevoked);
    user.pay(1).await.unwrap();
}

async fn only_a_known_wallet_signs_with_no_login(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let (user, stranger, mut nitro) = (broker.user().await, SecretKey::random(), broker.nitro().await);
    user.bot.transfer(Transfer::new(stranger.address(), 5, "usdc")).await.unwrap();
    for signer in [&stranger, &user.key] {
        assert_refused(&nitro.call("transfer", payment("1"), &[signer]).await, "unauthenticated", &[]);
    }
    // Being registered as another wallet's key does not change what the wallet's own signature means.
    let squatter = broker.user_with(|policy| Policy { session_key: user.address(), ..policy }).await;
    assert_eq!(
        nitro.call("transfer", payment("1"), &[&user.wallet]).await["transactions"][0]["from_account"],
        json!(user.address())
    );
    assert_eq!(squatter.balance().await, 1000.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wallet_that_has_signed_with_its_key_is_told_to_go_on_doing_so() {
    for settings in [String::new(), crate::storage::old_data::chain::settings()] {
        let broker = Embedded::start(&Storage::sled(), &settings).await;
        let (user, in_contract_form) = (broker.user().await, format!("0x{}", "11".repeat(67)));
        let challenge = user.client.call(&user.policy).await.unwrap().challenge_message;
        let mut read = broker.prove("get_ledger_balances", json!({}), user.address(), &[&user.wallet]).await;
        read["proof"]["signatures"] = json!([in_contract_form]);
        let login = json!({ "challenge": challenge, "signature": in_contract_form });
        for refusal in [broker.outcome("auth_verify", &login), broker.outcome("get_ledger_balances", &read)] {
            assert_refused(&refusal, "invalid_signature", &["it must sign with its own key"]);
        }
    }
}
