//! A WebSocket that comes back.

use std::{
    fmt,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use serde::de::DeserializeOwned;
use valetkey_protocol::{
    Address, Reason, Timestamp,
    methods::{GetTime, Method},
};

use crate::{
    Error, Result,
    doubts::{Doubts, SignedCall, Subject, Try},
    socket::Socket,
    transport::Params,
    turns::Turns,
};

pub(crate) struct Connection {
    url: String,
    pub(crate) broker: Address,
    socket: tokio::sync::Mutex<Arc<Socket>>,
    token: Mutex<Option<String>>,
    doubts: Doubts,
    turns: Turns<Subject>,
}

impl Connection {
    pub(crate) async fn open(url: &str, token: Option<&str>) -> Result<Self> {
        let socket = Socket::dial(url, token).await?;
        Ok(Self {
            url: url.to_owned(),
            broker: socket.broker,
            socket: Arc::new(socket).into(),
            token: token.map(str::to_owned).into(),
            doubts: Doubts::default(),
            turns: Turns::default(),
        })
    }

    /// Keeps the token of the latest login, for the next socket.
    pub(crate) fn remember(&self, token: Option<String>) {
        *self.token.lock().unwrap_or_else(PoisonError::into_inner) = token;
    }

    /// The socket, after one attempt to replace it if it has been lost.
    pub(crate) async fn socket(&self) -> Result<Arc<Socket>> {
        let mut current = self.socket.lock().await;
        if !current.is_connected() {
            let token = self.token.lock().unwrap_or_else(PoisonError::into_inner).clone();
            let socket = match Socket::dial(&self.url, token.as_deref()).await {
                // A token that has ended is no obstacle: signed calls need none.
                Err(error) if token.is_some() && error.reason() == Some(Reason::Unauthenticated) => {
                    Socket::dial(&self.url, None).await?
                }
                dialled => dialled?,
            };
            if socket.broker != self.broker {
                return Err(Error::Unexpected(format!(
                    "broker {} has been replaced by {}",
                    self.broker, socket.broker
                )));
            }
            *current = Arc::new(socket);
        }
        Ok(current.clone())
    }

    /// Sends `call` once. It gives a payment's refusal only if no other try at that payment can still take effect.
    pub(crate) async fn submit<M: Method, T: DeserializeOwned>(&self, call: SignedCall<'_, M>) -> Result<T> {
        let params = Params::new(call.params, Some(call.proof), call.attempt)?;
        let Some(this) = Try::of(&call) else { return self.socket().await?.send(M::NAME, params).await };
        let _turn = self.turns.take(this.subject.clone()).await?;
        let mut broker_time = None;
        let outcome = async {
            let socket = self.socket().await?;
            if self.doubts.has_earlier(&this) {
                broker_time = Some(Timestamp::from_millis(socket.call(&GetTime::default()).await?.server_time));
            }
            self.doubts.note_sending(&this, Duration::from_secs(socket.limits.request_window_secs));
            socket.send(M::NAME, params).await
        };
        match outcome.await {
            Ok(result) => {
                self.doubts.settle(&this);
                Ok(result)
            }
            Err(Error::Refused(refusal)) if refusal.reason != Reason::OutcomeUnknown => {
                Err(self.doubts.judge(&this, refusal, broker_time))
            }
            failure => failure,
        }
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Connection").field("broker", &self.broker).finish_non_exhaustive()
    }
}
