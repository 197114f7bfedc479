//! Output that waits for readers who have stopped is bounded, and they alone pay for it.

use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::{connect_async, tungstenite::client::IntoClientRequest};

use crate::support::*;

const MIB: usize = 1 << 20;

fn waiting_bytes(broker: &Broker) -> usize {
    let metrics = broker.admin_get("/metrics").1;
    metrics.lines().find_map(|line| line.strip_prefix("valetkey_waiting_output_bytes ")).unwrap().parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn sockets_that_stop_reading_are_closed_before_their_address_is_full() {
    let limits = format!(
        "[limits]\nrate_limits = false\nsilence_secs = 600\nanswer_bytes = 262144\npush_queue_bytes = {}\n\
         address_output_bytes = {}",
        2 * MIB,
        4 * MIB
    );
    let broker = Embedded::start(&Storage::sled(), &limits).await;
    let payer = broker.user_with(|policy| policy).await;
    let mut prompt = payer.client.events().await.unwrap();
    let (mut shops, mut deaf) = (Vec::new(), Vec::new());
    for _ in 0..6 {
        let shop = broker.user().await;
        let mut request = broker.rpc_url().into_client_request().unwrap();
        request.headers_mut().insert("authorization", format!("Bearer {}", shop.token).parse().unwrap());
        let (mut socket, _) = connect_async(request).await.unwrap();
        for id in 0..4 {
            socket
                .send(json!({ "jsonrpc": "2.0", "id": id, "method": "subscribe_events" }).to_string().into())
                .await
                .unwrap();
            assert_says(socket.next().await.unwrap().unwrap().to_text().unwrap(), "result");
        }
        shops.push(shop);
        deaf.push(socket);
    }

    // Until each has been closed, which its first failed write shows.
    let (mut most, mut open) = (0, Vec::from_iter(0..deaf.len()));
    for _ in 0..500 {
        for &number in &open {
            let allocations = vec![Allocation::new(amount("0.000001"), "usdc"); 256];
            payer
                .bot
                .transfer(Transfer { allocations, ..Transfer::new(shops[number].address(), 0, "usdc") })
                .await
                .unwrap();
            while !matches!(prompt.next().await.unwrap(), Event::Transfer(_)) {}
        }
        most = most.max(waiting_bytes(&broker));
        for number in std::mem::take(&mut open) {
            open.extend(deaf[number].send("[]".into()).await.ok().map(|()| number));
        }
        if open.is_empty() {
            break;
        }
    }
    assert!(open.is_empty() && (MIB..=4 * MIB).contains(&most), "{open:?} are open, and {most} bytes waited");
    eventually("it is all freed", async || waiting_bytes(&broker) == 0).await;
}
