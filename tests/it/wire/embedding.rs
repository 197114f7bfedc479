//! An embedder's own methods share the listener, the rates and the login, and replace none of the broker's.

use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::connect_async;
use valetkey_protocol::SystemClock;
use valetkey_server::{
    MethodError, Requester, Server, StartError,
    jsonrpsee::{RpcModule, core::RpcResult},
};

use crate::support::*;

fn shop() -> RpcModule<()> {
    let mut module = RpcModule::new(());
    module
        .register_async_method("shop.who", async |_, _, extensions| -> RpcResult<_> {
            let requester = Requester::of(&extensions)?;
            let login = requester.login().await?;
            Ok(json!([login.wallet, login.session_key, requester.source()]))
        })
        .unwrap();
    module.register_method("shop.echo", |params, _, _| params.one::<String>()).unwrap();
    module.register_method("shop.panic", |_, _, _| -> u8 { panic!("on purpose") }).unwrap();
    module
}

async fn start(settings: &str) -> Embedded {
    Embedded::start_with(&Storage::sled(), settings, SystemClock.now(), |builder| builder.methods(shop())).await
}

fn call(method: &str, params: Value) -> String {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_method_learns_its_callers_login_for_as_long_as_that_stands() {
    let broker = start("").await;
    let user = broker.user().await;
    let expected = json!([user.wallet.address(), user.key.address(), "127.0.0.1"]);
    let by_bearer = |token: &str| {
        let request = ureq::http::Request::post(format!("http://{}/rpc", broker.address));
        let request = request.header("authorization", format!("Bearer {token}"));
        outcome_of(http(request, &call("shop.who", json!([]))).1.parse().unwrap())
    };
    let (mut socket, _) = connect_async(broker.rpc_url()).await.unwrap();
    let mut on_socket = async |method: &str, params: Value| {
        socket.send(call(method, params).into()).await.unwrap();
        outcome_of(socket.next().await.unwrap().unwrap().to_text().unwrap().parse().unwrap())
    };

    assert_eq!(on_socket("shop.who", json!([])).await["reason"], "unauthenticated");
    assert_eq!(by_bearer("no-token")["reason"], "invalid_token");
    on_socket("auth_verify", json!({ "jwt": user.token })).await;
    assert_eq!(on_socket("shop.who", json!([])).await, expected);
    assert_eq!(by_bearer(&user.token), expected);

    assert_eq!(on_socket("shop.panic", json!([])).await["reason"], "outcome_unknown");
    user.owner.revoke(user.key.address()).await.unwrap();
    assert_eq!(on_socket("shop.who", json!([])).await["reason"], "session_revoked");
    assert_eq!(by_bearer(&user.token)["reason"], "session_revoked");
}

#[tokio::test(flavor = "multi_thread")]
async fn its_calls_count_against_the_same_rate_and_show_in_the_metrics() {
    let broker = start("[limits]\naddress_requests_per_sec = 1\naddress_request_burst = 3").await;
    let calls = ["shop.echo", "ping", "shop.echo", "ping", "shop.echo"]
        .map(|method| call(method, if method == "ping" { json!({}) } else { json!(["hello"]) }));
    let answers: Vec<Value> = serde_json::from_str(&broker.post("/rpc", &format!("[{}]", calls.join(","))).1).unwrap();
    let outcomes: Vec<Value> = answers.into_iter().map(outcome_of).collect();
    assert_eq!(outcomes[..3], [json!("hello"), json!({}), json!("hello")]);
    assert_eq!([&outcomes[3]["reason"], &outcomes[4]["reason"]], ["rate_limited"; 2]);

    let metrics = broker.admin_get("/metrics").1;
    assert_says(&metrics, r#"valetkey_request_seconds_count{method="shop.echo"} 2"#);
    assert_says(&metrics, r#"valetkey_refusals_total{reason="rate_limited"} 2"#);
    assert_eq!(broker.admin_outcome("shop.echo", &json!(["hello"]))["reason"], "unknown_method");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_that_is_taken_or_a_subscription_stops_the_start() {
    let storage = Storage::sled();
    let fault_of = async |module: RpcModule<()>| match Server::builder(storage.config(""))
        .methods(shop())
        .methods(module)
        .start()
        .await
    {
        Err(StartError::Method(fault)) => fault,
        other => panic!("expected a fault in a method, got {other:?}"),
    };
    for name in ["transfer", "auth_verify", "rpc.discover", "unsubscribe_events", "admin_credit", "shop.who"] {
        let mut module = RpcModule::new(());
        module.register_method(name, |_, _, _| true).unwrap();
        assert_eq!(fault_of(module).await, MethodError::NameTaken(name));
    }
    let mut module = RpcModule::new(());
    module.register_subscription("shop.watch", "shop.news", "shop.unwatch", async |_, _, _, _| ()).unwrap();
    assert!(matches!(fault_of(module).await, MethodError::Subscription("shop.watch" | "shop.unwatch")));
}
