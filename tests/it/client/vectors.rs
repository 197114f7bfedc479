//! The signing vectors that the clients in all three languages share.

use valetkey_protocol::{
    Limits, Proof, ProofMessage,
    wire::{Call, Context},
};

use crate::support::*;

fn vectors() -> (Value, SecretKey, Context) {
    let vectors: Value = include_str!("../../../clients/signing-vectors.json").parse().unwrap();
    let text = |name: &str| vectors[name].as_str().unwrap();
    let assets = valetkey_server::Config::default().assets;
    let context = Context { broker: text("broker").parse().unwrap(), assets, limits: Limits::default() };
    let key = text("private_key").parse().unwrap();
    (vectors, key, context)
}

/// As the client does it, from typed params.
fn message<M: Method>(params: &str, proof: &Proof, context: &Context) -> ProofMessage {
    let params: M = Call::json_rpc(Some(params)).params(context).unwrap();
    let message = ProofMessage::new(&params, proof.wallet, Timestamp::from_millis(proof.timestamp)).unwrap();
    ProofMessage { nonce: proof.nonce.clone(), ..message }
}

#[test]
fn requests_are_signed_as_in_the_vectors() {
    let (vectors, key, context) = vectors();
    for vector in vectors["requests"].as_array().unwrap() {
        let (params, proof) = (vector["params"].to_string(), serde_json::from_value(vector["proof"].clone()).unwrap());
        let message = match vector["method"].as_str().unwrap() {
            Transfer::NAME => message::<Transfer>(&params, &proof, &context),
            CreateHold::NAME => message::<CreateHold>(&params, &proof, &context),
            CreateAppSession::NAME => message::<CreateAppSession>(&params, &proof, &context),
            GetUserTag::NAME => message::<GetUserTag>(&params, &proof, &context),
            other => panic!("no case for {other}"),
        };
        assert_eq!(message.params, vector["canonical"]);
        assert_eq!(message.sign(context.broker, &[&key]), proof);
    }
}

#[test]
fn policies_are_signed_as_in_the_vectors() {
    let (vectors, key, context) = vectors();
    for vector in vectors["policies"].as_array().unwrap() {
        let policy: Policy = Call::json_rpc(Some(&vector["policy"].to_string())).params(&context).unwrap();
        assert_eq!(key.sign(&policy.digest(vector["challenge"].as_str().unwrap())).to_string(), vector["signature"]);
    }
}
