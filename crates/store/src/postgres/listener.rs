//! `LISTEN`, as a wake-up. The payload only says how far the journal has grown; entries are read from the journal.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use tokio::task::JoinHandle;
use tokio_postgres::{AsyncMessage, types::Type};

use super::connect::Dialer;
use crate::backend::Wake;

pub(super) const CHANNEL: &str = "valetkey_journal";
const PAUSE_BEFORE_RECONNECTING: Duration = Duration::from_millis(500);

pub(super) struct Listener {
    news: Arc<AtomicU64>,
    task: JoinHandle<()>,
}

impl Listener {
    pub(super) fn start(dialer: Arc<Dialer>, wake: Wake) -> Self {
        let news = Arc::new(AtomicU64::new(0));
        let latest = news.clone();
        let wake = Arc::new(wake);
        let hear = move |message| {
            if let AsyncMessage::Notification(notification) = message {
                latest.fetch_max(notification.payload().parse().unwrap_or(u64::MAX), Ordering::SeqCst);
                wake();
            }
        };
        let task = tokio::spawn(async move {
            // The writer reports an outage, and polls meanwhile.
            while listen(&dialer, hear.clone()).await != Some(Ending::Pooled) {
                tokio::time::sleep(PAUSE_BEFORE_RECONNECTING).await;
            }
            tracing::info!("the database is behind a pooler, so other brokers' changes are polled for");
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

#[derive(PartialEq, Eq)]
enum Ending {
    Closed,
    /// A `LISTEN` would stay with the pooler's session, and reach its other clients.
    Pooled,
}

async fn listen(dialer: &Dialer, hear: impl Fn(AsyncMessage) + Clone + Send + 'static) -> Option<Ending> {
    let link = dialer.dial(hear).await.ok()?;
    // A pooler starts its sessions itself, and passes its clients' names on with SET.
    let sql = "SELECT FROM pg_settings WHERE name = 'application_name' AND source = 'client' AND setting = $1";
    if link.client.query_typed(sql, &[(&dialer.application_name(), Type::TEXT)]).await.ok()?.is_empty() {
        return Some(Ending::Pooled);
    }
    link.client.batch_execute(&format!("LISTEN {CHANNEL}")).await.ok()?;
    link.closed().await;
    Some(Ending::Closed)
}
