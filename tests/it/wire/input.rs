//! Requests as real clients write them.

use alloy_primitives::{eip191_hash_message, keccak256};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn loose_forms_mean_the_same_as_clean_ones() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let user = broker.user_with(|policy| policy.allow("100.00", "USDC").with_scope(" app.create , Transfer ")).await;
    let mut nitro = broker.nitro_as(&user).await;
    let shouted = anyone().to_string().to_uppercase();
    for written in [r#""0.50""#, r#"".5""#, r#""1e-6""#, "2", "0.100001", "1E1"] {
        let params = format!(
            r#"{{ "memo": null, "destination": "{shouted}", "allocations": [{{"asset": "Usdc", "amount": {written}}}] }}"#
        );
        assert!(nitro.call("transfer", params, &[&user.key]).await["transactions"].is_array(), "{written}");
    }
    let request = broker.request("transfer", payment("1"));
    nitro.exchange(&frame_with(&request, [user.key.sign(&eip191_hash_message(&request))])).await;
    assert_eq!(user.used().await, amount("14.100002"));

    for none in ["null", "[ ]", r#"{"limit": null}"#] {
        assert_eq!(
            nitro.call("get_session_keys", none, &[]).await["session_keys"][0]["scope"],
            " app.create , Transfer "
        );
        assert!(broker.rpc("get_assets", none)["result"]["assets"].is_array());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn mistakes_are_named_and_change_nothing() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let user = broker.user().await;
    let (mut nitro, request) = (broker.nitro_as(&user).await, broker.request("transfer", payment("1")));
    let signed = |params: String| frame(&broker.request("transfer", params), &[&user.key]);
    let in_seconds = format!(r#"[9,"transfer",{},{}]"#, payment("1"), broker.time.now().as_secs());
    let login = |extra: &str| {
        let params = format!(r#"{{"address": "{}", "session_key": "{}", {extra}}}"#, anyone(), anyone());
        frame(&broker.request("auth_request", params), &[])
    };
    for (frame, reason, phrase) in [
        (frame_with(&request, ["0x"]), "invalid_signature", "65 bytes"),
        (
            frame_with(&request, [user.key.sign(&eip191_hash_message(keccak256(&request)))]),
            "invalid_signature",
            "EIP-191",
        ),
        (frame_with(&request, [user.wallet.sign(&eip191_hash_message(&request))]), "invalid_signature", "/rpc"),
        (frame(&in_seconds, &[&user.key]), "stale_timestamp", "milliseconds"),
        (signed(payment("1,5").to_string()), "invalid_amount", "comma"),
        (signed(payment("0.0000001").to_string()), "invalid_amount", "6 decimal places"),
        (signed(payment("1").to_string().replace("usdc", "doge")), "unsupported_asset", "usdc, ytest.usd, eth"),
        (
            signed(payment("1").to_string().replace(r#""asset""#, r#""amount":"9","asset""#)),
            "invalid_params",
            "repeated",
        ),
        (signed(r#"{"destination": 7, "allocations": []}"#.into()), "invalid_address", "destination is 7"),
        (login(r#""expire": "1", "app_name": "old""#), "invalid_params", "0.5"),
        (login(r#""expires_at": 4000000000, "allowances": """#), "invalid_params", "allowances"),
        (frame(&broker.request("admin_credit", "{}"), &[]), "unknown_method", "unknown method: admin_credit"),
    ] {
        let answer = nitro.exchange(&frame).await;
        assert_refused(&answer, reason, &[phrase]);
        for retried_on in ["timeout", "connection", "network", "not found"] {
            assert!(!answer["error"].as_str().unwrap().contains(retried_on), "{answer}");
        }
    }
    assert_eq!(user.balance().await, 1000.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn json_rpc_refusals_carry_a_code_a_reason_and_details() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    assert_eq!(
        broker.rpc("dance", "{}")["error"],
        json!({ "code": -32601, "message": "unknown method: dance", "data": { "reason": "unknown_method" } })
    );
    let error = &broker.rpc("transfer", payment(1))["error"];
    assert_eq!(
        (&error["code"], &error["data"]),
        (&json!(1004), &json!({ "reason": "invalid_amount", "field": "allocations[0].amount" }))
    );
    let wrong_token = valetkey_protocol::AdminToken::random();
    let impostor = valetkey_client::Admin::new(&format!("http://{}", broker.admin_address), &wrong_token).unwrap();
    assert_eq!(reason(impostor.credit(anyone(), 1, "usdc", "theft").await), Reason::Unauthenticated);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_openrpc_document_describes_the_methods_that_answer() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let document = broker.rpc("rpc.discover", "[]")["result"].take();
    for reference in document.to_string().split(r##""$ref":"#"##).skip(1) {
        assert!(document.pointer(reference.split('"').next().unwrap()).is_some(), "{reference:.40}");
    }
    let methods = document["methods"].as_array().unwrap();
    for method in methods.iter().filter(|method| method["paramStructure"] == "by-name") {
        let error = broker.rpc(method["name"].as_str().unwrap(), "{}")["error"]["data"].take();
        let required =
            method["params"].as_array().unwrap().iter().filter(|it| it["required"] == true && it["name"] != "proof");
        let required: Vec<_> = required.map(|param| &param["name"]).collect();
        assert_ne!(error["reason"], "unknown_method");
        assert!(required.is_empty() || required.contains(&&error["field"]), "{method}: {error}");
    }
    let transfer = methods.iter().find(|method| method["name"] == "transfer").unwrap();
    let params: Vec<_> = transfer["params"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()).collect();
    assert_eq!(params, ["allocations", "proof", "destination", "destination_user_tag", "reference", "valid_until"]);
    assert!(!document.to_string().contains("admin_credit"));
    assert_says(broker.admin().call(&Discover {}).await.unwrap().to_string(), "admin_credit");
}

/// Under its reserved key, serde_json's `Value` reads a string as more JSON, with a fresh allowance of depth.
#[tokio::test(flavor = "multi_thread")]
async fn json_hidden_in_strings_and_hordes_of_params_are_refused() {
    let broker = Process::start(&Storage::sled(), "dev = true").await;
    let hide = |json: String, _| {
        let escaped = json.replace('\\', "\\u005c").replace('"', "\\u0022");
        format!(r#"{{"$serde_json::private::RawValue":"{}{escaped}{}"}}"#, "[".repeat(120), "]".repeat(120))
    };
    let (hidden, proof) = (
        (0..120).fold("0".to_owned(), hide),
        json!({ "wallet": anyone(), "timestamp": 1, "nonce": "", "signatures": [] }),
    );
    let answer = broker.rpc("get_user_tag", format!(r#"{{"x":{hidden},"proof":{proof}}}"#));
    assert_says(answer.to_string(), "Parse error");

    let page = ureq::post(format!("http://{}/console/dev-wallet", broker.address)).content_type("application/json");
    let body = format!(r#"{{"secret":"{}","typed_data":{{"domain":{hidden}}}}}"#, SecretKey::random().reveal());
    assert!(matches!(page.send(body), Err(ureq::Error::StatusCode(400 | 422))));

    let horde = |count: usize| format!(r#"{{{}"a":0}}"#, r#""a":0,"#.repeat(count - 1));
    assert!(broker.rpc("get_assets", horde(256))["result"].is_object());
    assert_says(broker.rpc("get_assets", horde(257)).to_string(), "257 members; at most 256");
}
