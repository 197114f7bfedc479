//! `LISTEN`, as a wake-up. The payload only says how far the journal has grown; entries are read from the journal.

use std::{
    future::poll_fn,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use tokio::task::JoinHandle;
use tokio_postgres::{AsyncMessage, Config, Error};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::backend::Wake;

pub(super) const CHANNEL: &str = "valetkey_journal";
const PAUSE_BEFORE_RECONNECTING: Duration = Duration::from_millis(500);

pub(super) struct Listener {
    news: Arc<AtomicU64>,
    task: JoinHandle<()>,
}

impl Listener {
    pub(super) fn start(config: Config, tls: MakeRustlsConnect, wake: Wake) -> Self {
        let news = Arc::new(AtomicU64::new(0));
        let latest = news.clone();
        let on_news = move |next| {
            latest.fetch_max(next, Ordering::SeqCst);
            wake();
        };
        let task = tokio::spawn(async move {
            loop {
                // The writer reports an outage, and polls meanwhile.
                let _ = listen(&config, tls.clone(), &on_news).await;
                tokio::time::sleep(PAUSE_BEFORE_RECONNECTING).await;
            }
        });
        Self { news, task }
    }

    /// The furthest end of the journal announced since the last call, or 0.
    pub(super) fn take_news(&self) -> u64 {
        self.news.swap(0, Ordering::SeqCst)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn listen(config: &Config, tls: MakeRustlsConnect, on_news: &(impl Fn(u64) + Sync)) -> Result<(), Error> {
    let (client, mut connection) = config.connect(tls).await?;
    let receive = async {
        while let Some(message) = poll_fn(|context| connection.poll_message(context)).await {
            if let AsyncMessage::Notification(notification) = message? {
                on_news(notification.payload().parse().unwrap_or(u64::MAX));
            }
        }
        Ok(())
    };
    let subscribe = format!("LISTEN {CHANNEL}");
    tokio::try_join!(client.batch_execute(&subscribe), receive).map(drop)
}
