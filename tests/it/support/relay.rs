use std::sync::{Arc, Mutex};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
};

use super::*;

/// Stands before a database, and sees what brokers send it.
pub struct Relay {
    port: u16,
    sent: Arc<Mutex<Vec<u8>>>,
    /// While this is set, whatever has that text in it waits.
    held: watch::Sender<Option<&'static str>>,
    _task: JoinSet<()>,
}

impl Relay {
    pub async fn before(database: &Postgres) -> Self {
        let (listener, target) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), database.port());
        let (sent, held, mut task) = (Arc::<Mutex<Vec<u8>>>::default(), watch::Sender::new(None), JoinSet::new());
        let (port, record, holding) = (listener.local_addr().unwrap().port(), sent.clone(), held.subscribe());
        task.spawn(async move {
            let mut links = JoinSet::new();
            while let Ok((broker, _)) = listener.accept().await {
                links.spawn(carry(broker, target, record.clone(), holding.clone()));
            }
        });
        Self { port, sent, held, _task: task }
    }

    pub fn url(&self) -> String {
        url_of("postgres", self.port)
    }

    /// How often each of `texts` was sent during `work`.
    pub async fn count<const N: usize>(&self, texts: [&str; N], work: impl Future) -> [usize; N] {
        self.sent.lock().unwrap().clear();
        work.await;
        let sent = self.sent.lock().unwrap();
        texts.map(|text| String::from_utf8_lossy(&sent).matches(text).count())
    }

    /// Returns once `text` is sent again.
    pub async fn next_sending(&self, text: &str) {
        self.sent.lock().unwrap().clear();
        eventually(text, async || String::from_utf8_lossy(&self.sent.lock().unwrap()).contains(text)).await;
    }

    pub fn hold(&self, text: Option<&'static str>) {
        self.held.send_replace(text);
    }
}

/// What it has taken from the broker, it delivers even if the broker has left since.
async fn carry(
    broker: TcpStream,
    target: u16,
    sent: Arc<Mutex<Vec<u8>>>,
    mut held: watch::Receiver<Option<&'static str>>,
) -> std::io::Result<()> {
    let database = TcpStream::connect(("127.0.0.1", target)).await?;
    [&broker, &database].into_iter().try_for_each(|socket| socket.set_nodelay(true))?;
    let ((mut from_broker, mut to_broker), (mut from_database, mut to_database)) =
        (broker.into_split(), database.into_split());
    let requests = async move {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length @ 1..) = from_broker.read(&mut buffer).await {
            let bytes = &buffer[..length];
            sent.lock().unwrap().extend(bytes);
            let _ = held.wait_for(|text| text.is_none_or(|it| !String::from_utf8_lossy(bytes).contains(it))).await;
            to_database.write_all(bytes).await?;
        }
        Ok(())
    };
    let answers = async move { tokio::io::copy(&mut from_database, &mut to_broker).await };
    tokio::join!(requests, answers).0
}
