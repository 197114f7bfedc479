//! A WebSocket that comes back.

use std::{
    fmt,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use jsonrpsee::ws_client::{PingConfig, WsClient, WsClientBuilder};
use valetkey_protocol::{Address, Reason, methods::GetConfig};

use crate::{
    Error, Result,
    transport::{RESPONSE_BYTES, bearer, request},
};

/// A subscriber that falls further behind loses its subscription.
const QUEUED_EVENTS: usize = 16 * 1024;
const ANSWER_DEADLINE: Duration = Duration::from_secs(20);
/// With no sign of life for two of these, a socket counts as lost.
const PING_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) struct Link {
    url: String,
    pub(crate) broker: Address,
    socket: tokio::sync::Mutex<Arc<WsClient>>,
    token: Mutex<Option<String>>,
}

impl Link {
    pub(crate) async fn open(url: &str, token: Option<&str>) -> Result<Self> {
        let (socket, broker) = dial(url, token).await?;
        Ok(Self {
            url: url.to_owned(),
            broker,
            socket: Arc::new(socket).into(),
            token: token.map(str::to_owned).into(),
        })
    }

    /// Keeps the token of the latest login, for the next socket.
    pub(crate) fn remember(&self, token: Option<String>) {
        *self.token.lock().unwrap_or_else(PoisonError::into_inner) = token;
    }

    /// The socket, after one attempt to replace it if it has been lost.
    pub(crate) async fn socket(&self) -> Result<Arc<WsClient>> {
        let mut current = self.socket.lock().await;
        if !current.is_connected() {
            let token = self.token.lock().unwrap_or_else(PoisonError::into_inner).clone();
            let (socket, broker) = match dial(&self.url, token.as_deref()).await {
                // A token that has ended is no obstacle: signed calls need none.
                Err(error) if token.is_some() && error.reason() == Some(Reason::Unauthenticated) => {
                    dial(&self.url, None).await?
                }
                dialled => dialled?,
            };
            if broker != self.broker {
                return Err(Error::Unexpected(format!("broker {} has been replaced by {broker}", self.broker)));
            }
            *current = Arc::new(socket);
        }
        Ok(current.clone())
    }
}

async fn dial(url: &str, token: Option<&str>) -> Result<(WsClient, Address)> {
    let builder = WsClientBuilder::new()
        .set_headers(token.map(bearer).transpose()?.unwrap_or_default())
        .max_response_size(RESPONSE_BYTES)
        .max_buffer_capacity_per_subscription(QUEUED_EVENTS)
        .request_timeout(ANSWER_DEADLINE)
        .enable_ws_ping(PingConfig::new().ping_interval(PING_INTERVAL).inactive_limit(PING_INTERVAL * 2));
    let socket = tokio::time::timeout(ANSWER_DEADLINE, builder.build(url)).await;
    let socket = socket.map_err(|_| Error::Unreachable("it does not answer".into()))??;
    let broker = request(&socket, &GetConfig {}, None).await?.broker_address;
    Ok((socket, broker))
}

impl fmt::Debug for Link {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Link").field("broker", &self.broker).finish_non_exhaustive()
    }
}
