//! The envelope of JSON-RPC, and the ways to `/rpc`.

use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::connect_async;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn json_rpc_echoes_any_id_and_answers_no_notification() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    let (mut socket, _) = connect_async(format!("ws://{}/rpc/", broker.address)).await.unwrap();
    let notification = r#"{"jsonrpc":"2.0","method":"ping"}"#;
    socket.send(notification.into()).await.unwrap();
    for id in ["-1", "1.5", "1e400", "18446744073709551616", "null", r#""\u0061""#] {
        let call = format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"ping"}}"#);
        let answer = format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{{}}}}"#);
        assert_eq!(broker.post("/rpc", &call), (200, answer.clone()));
        assert_eq!(broker.post("/rpc", &format!("[{notification},{call}]")), (200, format!("[{answer}]")));
        socket.send(call.into()).await.unwrap();
        assert_eq!(socket.next().await.unwrap().unwrap().to_text().unwrap(), answer);
    }
    for body in [notification.to_owned(), format!("[{notification}]")] {
        assert_eq!(broker.post("/rpc", &body), (204, String::new()));
    }
    for (body, said) in [
        (r#"{"jsonrpc":"2.0","id":{},"method":"ping"}"#, r#""id":null,"error":{"code":-32600"#),
        (r#"{"id":-7,"method":"ping"}"#, r#""id":-7,"error":{"code":-32600"#),
        (r#"[["2.0",1,"ping",{}]]"#, "invalid_message"),
        ("[]", "-32600"),
        ("{", "-32700"),
        (r#"{"req":[1,"ping",{},1],"sig":[]}"#, "to /ws"),
        (r#"{"req":[1,"ping",{},1],"id":true}"#, "to /ws"),
        (r#"{"id":1,"id":2"#, "-32700"),
        (r#"{"\ud800":1}"#, "-32600"),
        (r#"[{"\ud800":1},{"jsonrpc":"2.0","id":1,"method":"ping"}]"#, r#""result":{}"#),
    ] {
        assert_says(broker.post("/", body).1, said);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn near_misses_of_a_path_or_a_content_type_are_served() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    connect_async(format!("ws://{}/ws/", broker.address)).await.unwrap();
    assert_eq!(broker.get("/"), broker.get("/console"));
    assert_says(broker.get("/console/").1, r#"src="app.js""#);
    let post = |kind: &str| {
        let call = ureq::post(format!("http://{}/rpc", broker.address)).content_type(kind);
        call.send(r#"{"jsonrpc":"2.0","id":1,"method":"ping"}"#).map(|response| response.status().as_u16())
    };
    assert_eq!(
        ["application/json; utf-8", r#"Application/JSON ;charset="UTF-8""#].map(|it| post(it).unwrap()),
        [200; 2]
    );
    assert!(matches!(post("text/plain"), Err(ureq::Error::StatusCode(415))));
}

#[tokio::test(flavor = "multi_thread")]
async fn each_answer_in_a_batch_has_its_own_id_as_it_was_written() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    // The third and the fourth look like what the first two become on their way through jsonrpsee.
    let ids = ["-1", "2.50", r#""\u0000-1""#, r#""\u00002.50""#, "7", r#""é""#, r#""\ud800""#, "-0"];
    let calls = ids.map(|id| format!(r#" {{ "params": {{"id": -3}}, "id" : {id}, "jsonrpc":"2.0","method":"ping"}}"#));
    let answers = ids.map(|id| format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{{}}}}"#));
    let batch = format!("{}[{}]", " ".repeat(200), calls.join(","));
    assert_eq!(broker.post("/rpc", &batch), (200, format!("[{}]", answers.join(","))));

    let refused = broker.post("/rpc", r#"[{"jsonrpc":"2.0","id":-1,"method":"nothing"},{"id":-2}]"#).1;
    let refused: Value = refused.parse().unwrap();
    let said = [0, 1].map(|at| (refused[at]["id"].clone(), refused[at]["error"]["data"]["reason"].clone()));
    assert_eq!(said, [(json!(-1), json!("unknown_method")), (json!(-2), json!("invalid_message"))]);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_no_call_is_refused_and_never_met_with_silence() {
    let broker = Embedded::start(&Storage::sled(), "").await;
    for (body, status, code) in [
        (r#"{"jsonrpc":"2.0","id":true,"method":"ping"}"#, 200, -32600),
        (r#"{"jsonrpc":"2.0","id":[1],"method":"ping"}"#, 200, -32600),
        (r#"{"jsonrpc":"2.0","id":1,"id":2,"method":"ping"}"#, 200, -32600),
        ("7", 400, -32600),
        ("seven", 400, -32700),
        ("", 400, -32700),
        ("[1,", 200, -32700),
    ] {
        let (heard, answer) = broker.post("/rpc", body);
        let answer: Value = answer.parse().unwrap();
        assert_eq!((heard, &answer["id"], &answer["error"]["code"]), (status, &Value::Null, &json!(code)), "{body}");
    }
    let (mut socket, _) = connect_async(broker.rpc_url()).await.unwrap();
    socket.send(b"{\"jsonrpc\":\"2.0\",\"id\":\"caf\xe9\",\"method\":\"ping\"}".as_slice().into()).await.unwrap();
    assert_says(socket.next().await.unwrap().unwrap().to_text().unwrap(), "-32700");
}
