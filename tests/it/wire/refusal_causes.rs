//! An ordinary request works, or the refusal names the cause.

use alloy_primitives::keccak256;
use valetkey_protocol::{Digest, ProofMessage, Signature};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_names_no_wallet_is_told_so() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let user = broker.user().await;
    let lost = user.client.acting_for(user.key.address(), user.key.clone());
    for refusal in [
        refusal(lost.balances().await),
        refusal(lost.session_keys().await),
        refusal(lost.transactions(&GetLedgerTransactions::default()).await),
        refusal(lost.transfer(Transfer::new(anyone(), 1, "usdc")).await),
    ] {
        assert_says(refusal.message, &format!("a session key; name its wallet, {}, in proof.wallet", user.address()));
    }
    broker.credit(user.key.address(), 7, "usdc").await;
    assert_eq!(lost.balance("usdc").await.unwrap(), 7.into());
    assert!(!refusal(lost.transfer(Transfer::new(anyone(), 8, "usdc")).await).message.contains("session key"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signature_over_other_bytes_is_told_the_digest_to_sign() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let user = broker.user().await;
    let resign = |refusal: &Value, signer: &SecretKey| {
        assert_says(refusal["error"].as_str().unwrap(), refusal["digest"].as_str().unwrap());
        signer.sign(&serde_json::from_value::<Digest>(refusal["digest"].clone()).unwrap())
    };
    let astray = user.key.sign(&keccak256("other bytes"));

    let mut params = broker.prove("transfer", payment("1"), user.address(), &[]).await;
    params["proof"]["signatures"] = json!([astray]);
    let refusal = broker.outcome("transfer", &params);
    assert_refused(&refusal, "invalid_signature", &["RFC 8785", "EIP712Domain"]);
    params["proof"]["signatures"] = json!([resign(&refusal, &user.key)]);
    assert!(broker.outcome("transfer", &params)["transactions"].is_array());

    let (mut nitro, request) = (broker.nitro().await, broker.request("transfer", payment("1")));
    let refusal = nitro.exchange(&frame_with(&request, [&astray])).await;
    assert!(nitro.exchange(&frame_with(&request, [resign(&refusal, &user.wallet)])).await["transactions"].is_array());

    let challenge = user.client.call(&user.policy).await.unwrap().challenge_message;
    let verify = |signature: &Signature| {
        broker.outcome("auth_verify", &json!({ "challenge": challenge, "signature": signature }))
    };
    assert_eq!(verify(&resign(&verify(&astray), &user.wallet))["success"], true);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_figure_in_a_refusal_is_true() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (user, tenth) = (broker.user().await, "0.1000000000000000055511151231257827021181583404541015625");
    let (now, largest) = (broker.time.now().as_secs(), format!("at most 1{}", "0".repeat(32)));
    let hold = |expires_at: u64| json!({ "payee": anyone(), "asset": "usdc", "amount": "1", "reference": "a", "expires_at": expires_at.to_string() });
    let policy = |amount| json!(broker.policy(user.address(), anyone()).allow(amount, "usdc"));
    let (latest, mut nitro) = (format!("the latest is {}", now + 30 * 86_400), broker.nitro().await);
    for (method, params, phrase) in [
        ("transfer", payment(tenth), "at most 6 decimal places"),
        ("transfer", payment("2e32"), &largest),
        ("transfer", payment("1e99"), &largest),
        ("auth_request", policy(tenth), "at most 6 decimal places"),
        ("auth_request", policy("1e77"), &largest),
        ("settle_hold", json!({ "hold_id": 1, "amount": tenth }), "than its asset"),
        ("settle_hold", json!({ "hold_id": "18446744073709551616", "amount": "1" }), "to 18446744073709551615"),
        ("create_hold", hold(now + 31 * 86_400), &latest),
        ("create_hold", hold(u64::MAX), &latest),
    ] {
        assert_says(nitro.call(method, params, &[&user.wallet]).await["error"].as_str().unwrap(), phrase);
    }
    let room = format!("{}000", "9".repeat(29));
    assert_says(
        refusal(broker.admin().credit(anyone(), amount("1e32"), "usdc", "a").await).message,
        &format!("at most {room} more"),
    );
    broker.admin().credit(anyone(), amount(&room), "usdc", "a").await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_nonce_a_short_signature_and_a_long_scope_work() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let scope = (0..125).map(|_| format!("to:{}", anyone())).collect::<Vec<_>>().join(",");
    let user =
        broker.user_with(|policy| Policy { application: "\u{1}".repeat(256), ..policy.with_scope(&scope) }).await;
    assert!(user.token.len() < 4000);
    broker.client().await.resume(&user.token).await.unwrap();

    let order = Transfer::new(anyone(), 1, "usdc");
    let message = ProofMessage {
        nonce: "n".repeat(128),
        ..ProofMessage::new(&order, user.address(), broker.time.now()).unwrap()
    };
    let long = message.sign(user.client.broker_address(), &[&user.wallet]);
    let (mut short, mut bytes) = (long.clone(), long.signatures[0].as_bytes().to_vec());
    bytes[32] |= (bytes.pop().unwrap() - 27) << 7;
    short.signatures = vec![bytes.into()];
    user.client.submit(&order, &short).await.unwrap();
    assert_eq!(reason(user.client.submit(&order, &long).await), Reason::Replayed);
}
