use std::sync::Arc;

use valetkey_client::log_in_with_nonce;
use valetkey_protocol::{Ed25519Key, Group, ProofMessage, SignText, login_message};

use crate::support::*;

on_each_store!(
    every_kind_of_key_serves_as_wallet_and_as_session_key,
    a_watcher_keeps_its_subscription_by_logging_in_again,
    a_squatter_does_not_capture_a_newcomers_login,
    a_nonce_works_once_and_only_for_its_key,
    a_closed_broker_opens_sockets_only_for_a_login,
    each_proof_is_good_for_one_purpose,
);

fn nonce(broker: &Broker, query: &str) -> String {
    serde_json::from_str::<Nonce>(&broker.get(&format!("/auth/nonce{query}")).1).unwrap().nonce.to_string()
}

fn answer(broker: &Broker, key: &dyn SignText, nonce: &str, signature: impl ToString) -> u16 {
    let body =
        json!({ "public_key": key.public_key().to_string(), "nonce": nonce, "signature": signature.to_string() });
    broker.post("/auth/login", &body.to_string()).0
}

async fn every_kind_of_key_serves_as_wallet_and_as_session_key(storage: Storage) {
    let broker = Embedded::start(&storage, "dev = true").await;
    let members: Vec<Arc<dyn Sign>> = vec![Arc::new(SecretKey::random()), Arc::new(Ed25519Key::random())];
    let group = Group::new(2, members.iter().map(|it| it.address()).chain([anyone()])).unwrap().signed_by(members);
    let (single, client, mut nitro) = (Ed25519Key::random(), broker.client().await, broker.nitro().await);
    for (wallet, key) in [(&group as &dyn Sign, &single as &dyn Sign), (&single, &group)] {
        let session =
            client.log_in(&broker.policy(wallet.address(), key.address()).allow("10", "usdc"), wallet).await.unwrap();
        let order = Transfer::new(anyone(), 6, "usdc");
        client.submit(&order, &client.prove(&order, wallet.address(), &[key]).unwrap()).await.unwrap();
        nitro.call("auth_verify", json!({ "jwt": session.jwt_token }), &[]).await;
        assert_refused(&nitro.call("transfer", payment("6"), &[key]).await, "allowance_exceeded", &["4 available"]);
    }
}

async fn a_watcher_keeps_its_subscription_by_logging_in_again(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    assert_eq!(user.bot.log_in(24 * HOUR).await.unwrap().expires_at.as_secs(), user.policy.expires_at);
    user.bot.log_in(Duration::from_secs(60)).await.unwrap();
    let mut events = user.client.events().await.unwrap();
    let mut heard = Vec::new();
    for (wait, logs_in) in [(50, true), (50, false), (50, false), (0, true)] {
        broker.time.advance(Duration::from_secs(wait));
        if logs_in {
            user.bot.log_in(Duration::from_secs(60)).await.unwrap();
        }
        broker.credit(user.address(), 1, "usdc").await;
    }
    while heard.len() < 3 {
        let Event::Balance(update) = events.next().await.unwrap() else { panic!("only balances changed") };
        heard.push(update.balance_updates[0].amount);
    }
    assert_eq!(heard, [1001, 1002, 1004].map(Amount::from));
    assert_eq!(user.bot.call(&GetRpcHistory::default()).await.unwrap().rpc_entries, []);
}

async fn a_squatter_does_not_capture_a_newcomers_login(storage: Storage) {
    let (broker, newcomer) = (Embedded::start(&storage, "").await, SecretKey::random());
    broker.user_with(|policy| Policy { session_key: newcomer.address(), ..policy }).await;
    assert_eq!(broker.nitro().await.call("auth_login", "{}", &[&newcomer]).await["address"], json!(newcomer.address()));

    let user = broker.user().await;
    let request = broker.request("auth_login", "{}");
    let over_hash = user.key.sign(&alloy_primitives::eip191_hash_message(alloy_primitives::keccak256(&request)));
    assert_refused(
        &broker.nitro().await.exchange(&frame_with(&request, [over_hash])).await,
        "invalid_signature",
        &["EIP-191"],
    );
    let session = broker.nitro().await.call("auth_login", json!({ "wallet": user.address() }), &[&user.key]).await;
    assert_eq!((&session["address"], &session["session_key"]), (&json!(user.address()), &json!(user.key.address())));
}

async fn a_nonce_works_once_and_only_for_its_key(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    // On PostgreSQL, another broker takes the answers.
    let other = if storage.database.is_some() { Some(Embedded::start(&storage, "").await) } else { None };
    let (there, key, thief) = (other.as_ref().unwrap_or(&broker), Ed25519Key::random(), SecretKey::random());
    let (bound, open, late) =
        (nonce(&broker, &format!("?public_key={}", key.public_key())), nonce(&broker, ""), nonce(&broker, ""));
    let sign = |key: &dyn SignText, nonce: &str| answer(there, key, nonce, key.sign_text(&login_message(nonce)));

    assert_eq!(
        [sign(&thief, &bound), answer(there, &key, &bound, key.sign_text(&bound)), answer(there, &key, &bound, "zz")],
        [403, 403, 400]
    );
    assert_eq!([sign(&key, &bound), sign(&key, &bound), sign(&key, "made-up")], [200, 410, 410]);
    assert_eq!([answer(there, &thief, &open, thief.sign_text(&open)), sign(&key, &open)], [200, 410]);
    there.time.advance(Duration::from_secs(310));
    assert_eq!(sign(&key, &late), 410);
}

async fn a_closed_broker_opens_sockets_only_for_a_login(storage: Storage) {
    let broker = Embedded::start(&storage, "").await;
    let user = broker.user().await;
    let broker = broker.restart("auth.require_login = true").await;
    let origin = format!("http://{}", broker.address);
    assert_eq!(reason(Client::connect(&broker.rpc_url()).await), Reason::Unauthenticated);
    assert_eq!(reason(log_in_with_nonce(&origin, &user.key, Some(anyone())).await), Reason::InvalidSignature);

    let token = log_in_with_nonce(&origin, &user.key, Some(user.address())).await.unwrap().session.jwt_token.unwrap();
    let client = Client::connect_with_token(&broker.rpc_url(), &token).await.unwrap();
    assert_eq!(client.call(&GetKeyDetails::default()).await.unwrap().session_keys.len(), 1);
    broker.admin().revoke(user.address(), None).await.unwrap();
    assert_eq!(reason(Client::connect_with_token(&broker.rpc_url(), &token).await), Reason::Unauthenticated);
    assert_eq!(reason(log_in_with_nonce(&origin, &user.key, Some(user.address())).await), Reason::SessionRevoked);
}

async fn each_proof_is_good_for_one_purpose(storage: Storage) {
    let (broker, elsewhere) = (Embedded::start(&storage, "").await, Embedded::start(&Storage::sled(), "").await);
    let (wallet, client) = (SecretKey::random(), broker.client().await);
    // These methods have the same params, so only the method's name and the broker tell their proofs apart.
    let read = client.prove(&GetUserTag {}, wallet.address(), &[&wallet]).unwrap();
    let login = client.prove(&AuthLogin::default(), wallet.address(), &[&wallet]).unwrap();
    assert_eq!(reason(client.submit(&AuthLogin::default(), &read).await), Reason::InvalidSignature);
    assert_eq!(reason(client.submit(&Register::default(), &login).await), Reason::InvalidSignature);
    assert_eq!(reason(elsewhere.client().await.submit(&AuthLogin::default(), &login).await), Reason::InvalidSignature);

    let (policy, nonce) = (broker.policy(wallet.address(), anyone()), nonce(&broker, ""));
    let challenge = client.call(&policy).await.unwrap().challenge_message.to_string();
    let verify = async |challenge: &str, signature| {
        reason(
            client.call(&AuthVerify { challenge: Some(challenge.into()), signature: Some(signature), jwt: None }).await,
        )
    };
    assert_eq!(verify(&nonce, wallet.sign(&policy.digest(&nonce))).await, Reason::InvalidChallenge);
    assert_eq!(verify(&challenge, wallet.sign_text(&login_message(&challenge))).await, Reason::InvalidSignature);
    assert_eq!(answer(&broker, &wallet, &challenge, wallet.sign_text(&login_message(&challenge))), 410);
    assert_eq!(answer(&broker, &wallet, &nonce, wallet.sign(&policy.digest(&nonce))), 403);
    assert_eq!(answer(&elsewhere, &wallet, &nonce, wallet.sign_text(&login_message(&nonce))), 410);

    let message = ProofMessage::new(&AuthLogin::default(), wallet.address(), broker.time.now()).unwrap();
    let by_nonce = valetkey_protocol::Proof {
        signatures: vec![wallet.sign_text(&login_message(&message.nonce))],
        ..message.sign(storage.key.address(), &[])
    };
    assert_eq!(reason(client.submit(&AuthLogin::default(), &by_nonce).await), Reason::InvalidSignature);
    client.submit(&AuthLogin::default(), &login).await.unwrap();
}
