use futures_util::{SinkExt, StreamExt};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
};
use tokio_tungstenite::tungstenite::{self, Message};

use super::*;

/// Stands before a broker. It keeps the first call of one method back and hangs up, as a broker that freezes does.
pub struct Freezer {
    pub url: String,
    broker: Broker,
    seen: watch::Receiver<Seen>,
    _task: JoinSet<()>,
}

#[derive(Default)]
struct Seen {
    kept: Option<Value>,
    refusals: usize,
}

impl Freezer {
    pub async fn before(broker: &Broker, method: &'static str) -> Self {
        let (listener, target) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), broker.rpc_url());
        let url = format!("ws://{}/rpc", listener.local_addr().unwrap());
        let ((sender, seen), mut task) = (watch::channel(Seen::default()), JoinSet::new());
        task.spawn(async move {
            let mut links = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                links.spawn(carry(client, target.clone(), method, sender.clone()));
            }
        });
        Self { url, broker: broker.clone(), seen, _task: task }
    }

    /// The user's key, by way of this.
    pub async fn bot(&self, user: &User, patience: Duration) -> Agent {
        let client = Client::connect(&self.url).await.unwrap().with_clock(self.broker.clock.clone());
        client.with_patience(patience).acting_for(user.address(), user.key.clone())
    }

    /// Waits until the broker has refused that many calls in all.
    pub async fn refusals(&self, count: usize) {
        let mut seen = self.seen.clone();
        tokio::time::timeout(Duration::from_secs(30), seen.wait_for(|seen| seen.refusals >= count))
            .await
            .unwrap()
            .unwrap();
    }

    /// Delivers the call that it has kept, and gives the outcome.
    pub fn thaw(&self) -> Value {
        let call = self.seen.borrow().kept.clone().unwrap();
        self.broker.outcome(call["method"].as_str().unwrap(), &call["params"])
    }
}

async fn carry(client: TcpStream, target: String, method: &str, seen: watch::Sender<Seen>) -> tungstenite::Result<()> {
    let mut near = tokio_tungstenite::accept_async(client).await?;
    let (mut far, _) = tokio_tungstenite::connect_async(target).await?;
    let read = |message: &Message| serde_json::from_slice::<Value>(&message.clone().into_data()).unwrap_or_default();
    loop {
        tokio::select! {
            Some(call) = near.next() => {
                let call = call?;
                if read(&call)["method"] == method && seen.borrow().kept.is_none() {
                    seen.send_modify(|seen| seen.kept = Some(read(&call)));
                    return Ok(());
                }
                far.send(call).await?;
            }
            Some(answer) = far.next() => {
                let answer = answer?;
                let is_refusal = read(&answer)["error"].is_object();
                near.send(answer).await?;
                seen.send_modify(|seen| seen.refusals += usize::from(is_refusal));
            }
            else => return Ok(()),
        }
    }
}
