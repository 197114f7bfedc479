//! Every limit gives a quick, clear refusal, and the broker serves others meanwhile.

use futures_util::{SinkExt, future::join_all};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tokio_tungstenite::{MaybeTlsStream, connect_async, tungstenite::client::IntoClientRequest};

use crate::{payments::apps::table, support::*};

/// A WebSocket, or the status that it was refused with.
async fn open(broker: &Broker, forwarded_for: &str) -> Result<impl Sized + use<>, u16> {
    let mut request = format!("ws://{}/ws", broker.address).into_client_request().unwrap();
    request.headers_mut().insert("x-forwarded-for", forwarded_for.parse().unwrap());
    connect_async(request).await.map_err(|error| match error {
        tokio_tungstenite::tungstenite::Error::Http(response) => response.status().as_u16(),
        other => panic!("{other}"),
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_too_large_is_refused_by_name() {
    let broker = Embedded::start(&Storage::sled(), "limits.live_keys = 1").await;
    let user = broker.user().await;
    let mut nitro = broker.nitro_as(&user).await;
    let policy = |change: fn(Policy) -> Policy| json!(change(broker.policy(user.address(), anyone()))).to_string();
    let one = json!({ "asset": "usdc", "amount": "0.01" });
    for (method, params, signatures, reason, phrase) in [
        ("ping", json!({ "pad": "x".repeat(300_000) }).to_string(), 0, "invalid_message", "at most 262144"),
        (
            "ping",
            format!(r#"{{"a":{}{}}}"#, "[".repeat(50_000), "]".repeat(50_000)),
            0,
            "invalid_params",
            "deeper than 32",
        ),
        ("transfer", payment("1").to_string(), 33, "invalid_params", "33 signatures; at most 32"),
        (
            "transfer",
            json!({ "destination": anyone(), "allocations": vec![one; 257] }).to_string(),
            1,
            "invalid_params",
            "at most 256",
        ),
        (
            "auth_request",
            policy(|it| (1..=65).fold(it, |it, n| it.allow(&format!("1/{n}s"), "eth"))),
            0,
            "invalid_params",
            "at most 64",
        ),
        ("auth_request", policy(|it| it.with_scope(&"x".repeat(9000))), 0, "invalid_params", "scope has 9000 bytes"),
        (
            "auth_request",
            policy(|it| Policy { application: "x".repeat(257), ..it }),
            0,
            "invalid_params",
            "application has 257",
        ),
        ("auth_request", policy(|it| Policy { application: "second".into(), ..it }), 0, "too_many_keys", "revoke one"),
    ] {
        assert_refused(&nitro.call(method, params, &vec![&user.key as &dyn Sign; signatures]).await, reason, &[phrase]);
    }
    assert_eq!(broker.post("/rpc", &" ".repeat(262_145)).0, 413);
    let batch = json!(vec![json!({ "jsonrpc": "2.0", "id": 1, "method": "ping" }); 101]);
    assert_says(broker.post("/rpc", &batch.to_string()).1, "Exceeded max limit of 100");
    assert_eq!(user.balance().await, 1000.into());
}

#[tokio::test(flavor = "multi_thread")]
async fn rates_bind_a_socket_an_address_and_its_logins_unless_switched_off() {
    let rates = "[limits]\nconnection_requests_per_sec = 1\nconnection_request_burst = 5\naddress_requests_per_sec = 1\n\
                 address_request_burst = 30\naddress_logins_per_sec = 1\naddress_login_burst = 2";
    let broker = Embedded::start(&Storage::sled(), rates).await;
    let mut nitro = broker.nitro().await;
    let mut answers = Vec::new();
    for _ in 0..20 {
        answers.push(nitro.call("ping", "{}", &[]).await);
    }
    assert_eq!(answers[3], json!({}));
    let refused = answers.iter().find(|answer| answer["reason"].is_string()).unwrap();
    assert_refused(refused, "rate_limited", &["Too many requests", "on this socket"]);
    assert!(refused["retry_after_ms"].as_u64().unwrap() > 0);
    assert!((0..10).any(|_| broker.get("/auth/nonce").1.contains("logins from this address")));
    assert!((0..100).any(|_| broker.rpc("no_such", "{}")["error"]["data"]["reason"] == "rate_limited"));
    broker.credit(anyone(), 1, "usdc").await;

    let broker = broker.restart(&format!("{rates}\nrate_limits = false")).await;
    assert!((0..50).all(|_| broker.get("/auth/nonce").0 == 200));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_defaults_let_one_address_burst() {
    let broker = Process::start(&Storage::sled(), "").await;
    let (client, policy) = (broker.client().await, broker.policy(anyone(), anyone()));
    for round in 0..50 {
        let logins = join_all((0..40).map(|_| client.call(&policy))).await;
        let pings = join_all((0..60).map(|_| client.call(&Ping {}))).await;
        assert!(logins.iter().all(Result::is_ok) && pings.iter().all(Result::is_ok), "round {round}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn sockets_are_counted_by_address_and_in_all() {
    let broker = Embedded::start(&Storage::sled(), "limits.connections_per_address = 1").await;
    let first = open(&broker, "192.0.2.1").await.unwrap();
    assert_eq!(open(&broker, "192.0.2.2").await.err(), Some(429), "a stranger's X-Forwarded-For counts for nothing");
    drop(first);
    eventually("the seat is free", async || open(&broker, "").await.is_ok()).await;

    let behind_proxy = "[limits]\nconnections_per_address = 1\nconnections = 4\ntrusted_proxies = ['127.0.0.0/8']";
    let broker = broker.restart(behind_proxy).await;
    let _held = [open(&broker, "192.0.2.1").await.unwrap(), open(&broker, "2001:db8::1").await.unwrap()];
    for same_client in ["192.0.2.9, 192.0.2.1, 127.0.0.2", "2001:db8::2"] {
        assert_eq!(open(&broker, same_client).await.err(), Some(429));
    }
    let mut more = Vec::new();
    eventually("two more fit", async || {
        more.extend(open(&broker, &format!("192.0.2.{}", 10 + more.len())).await);
        more.len() == 2
    })
    .await;
    assert_eq!(open(&broker, "192.0.2.99").await.err(), Some(503));
    broker.credit(anyone(), 1, "usdc").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_or_dawdling_peer_is_dropped() {
    let broker = Embedded::start(&Storage::sled(), "limits.silence_secs = 1").await;
    for opening in ["", "GET /hea", "POST /rpc HTTP/1.1\r\ncontent-length: 9\r\n\r\n{"] {
        let mut stream = TcpStream::connect(broker.address).await.unwrap();
        stream.write_all(opening.as_bytes()).await.unwrap();
        let closed = tokio::time::timeout(Duration::from_secs(30), stream.read_to_end(&mut Vec::new())).await.is_ok();
        assert!(closed, "{opening:?}");
    }
}

/// A WebSocket that sends only the bytes that it is given, and so answers no ping.
async fn bare_socket(broker: &Broker) -> TcpStream {
    let (socket, _) = connect_async(format!("ws://{}/rpc", broker.address)).await.unwrap();
    let MaybeTlsStream::Plain(stream) = socket.into_inner() else { unreachable!() };
    stream
}

async fn last_words(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    let _reset = tokio::time::timeout(Duration::from_secs(60), stream.read_to_end(&mut bytes)).await.unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_socket_that_stops_midway_or_answers_no_ping_is_dropped_and_an_idle_one_is_not() {
    let broker = Embedded::start(&Storage::sled(), "limits.silence_secs = 1").await;
    let idle = broker.user().await;
    let (mut events, deaf) = (idle.client.events().await.unwrap(), bare_socket(&broker).await);
    let (half_a_frame, fragment, pong) = (b"\x81\xfe\xff\xff\0\0\0\0{", b"\x01\x81\0\0\0\0{", b"\x8a\x80\0\0\0\0");
    for bytes in [half_a_frame.to_vec(), [&fragment[..], pong].concat()] {
        let mut stream = bare_socket(&broker).await;
        stream.write_all(&bytes).await.unwrap();
        let heard = last_words(stream).await;
        assert!(heard.ends_with("within 1 s") && !heard.contains('\0'), "not before the first ping: {heard:?}");
    }
    assert_says(last_words(deaf).await, "within 1 s");
    broker.credit(idle.address(), 1, "usdc").await;
    events.next().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_that_never_reads_costs_bounded_memory_and_is_dropped() {
    let broker = Process::start(&Storage::sled(), "[limits]\nrate_limits = false\nsilence_secs = 1").await;
    let (user, other) = (broker.user().await, broker.user().await);
    let session = CreateAppSession { session_data: Some("x".repeat(64 * 1024)), ..table(&[&user, &other], 1, &[]) };
    user.bot.call(&session).await.unwrap();
    let before = broker.resident_mib();

    let json_rpc = json!({ "jsonrpc": "2.0", "id": 1, "method": "get_app_sessions" }).to_string();
    for (path, question) in [("ws", frame(&broker.request("get_app_sessions", "{}"), &[])), ("rpc", json_rpc)] {
        let mut request = format!("ws://{}/{path}", broker.address).into_client_request().unwrap();
        request.headers_mut().insert("authorization", format!("Bearer {}", user.token).parse().unwrap());
        let (mut socket, _) = connect_async(request).await.unwrap();
        let (mut sent, mut most) = (0, 0);
        // Answered in full, these would be 64 GiB.
        while sent < 1_000_000 && socket.send(question.as_str().into()).await.is_ok() {
            sent += 1;
            most = if sent % 2000 == 0 { most.max(broker.resident_mib()) } else { most };
        }
        assert!(sent < 1_000_000, "/{path} was never dropped");
        assert!(most.max(broker.resident_mib()) < before + 100, "/{path} grew from {before} to {most} MiB");
    }
    user.pay(1).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_that_outgrows_its_answer_still_reports_each_call() {
    let broker = Embedded::start(&Storage::sled(), "limits.answer_bytes = 10").await;
    let answers: Value = broker
        .post("/rpc", &json!([1, 2].map(|id| json!({ "jsonrpc": "2.0", "id": id, "method": "ping" }))).to_string())
        .1
        .parse()
        .unwrap();
    assert_eq!((&answers[0]["result"], &answers[1]["id"]), (&json!({}), &json!(2)));
    assert_says(answers[1]["error"]["message"].as_str().unwrap(), "was not made");
}
