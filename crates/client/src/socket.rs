//! One WebSocket, for as long as it lasts.

use std::time::Duration;

use hyper::Uri;
use hyper_util::rt::TokioIo;
use jsonrpsee::{
    client_transport::ws::{WsHandshakeError, WsTransportClientBuilder},
    core::{
        ClientError,
        client::{Client as WsClient, ClientBuilder, ClientT, SubscriptionClientT, async_client::PingConfig},
    },
};
use serde::de::DeserializeOwned;
use tower::ServiceExt;
use url::Url;
use valetkey_protocol::{
    Address, Limits, Proof, Reason,
    methods::{Discover, GetConfig, GetRequestLimits, Method, RequestLimits, SubscribeEvents},
};

use crate::{
    Error, Events, Result,
    connector::{check_scheme, connector_for, parse_url, unreachable},
    doubts::LONGEST_WINDOW,
    features::Features,
    transport::{Params, RESPONSE_BYTES, headers},
};

const SCHEMES: [&str; 2] = ["ws", "wss"];
const MOST_REDIRECTS: usize = 5;
/// A subscriber that falls further behind loses its subscription.
const QUEUED_EVENTS: usize = 16 * 1024;
const ANSWER_DEADLINE: Duration = Duration::from_secs(20);
/// With no sign of life for two of these, a socket counts as lost.
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// What a call has around its method and its params, with an id of ten digits.
const ENVELOPE_BYTES: usize = r#"{"jsonrpc":"2.0","id":1234567890,"method":"","params":}"#.len();

pub(crate) struct Socket {
    client: WsClient,
    pub(crate) broker: Address,
    pub(crate) limits: RequestLimits,
    features: Features,
}

impl Socket {
    pub(crate) async fn dial(url: &str, token: Option<&str>) -> Result<Self> {
        let client = tokio::time::timeout(ANSWER_DEADLINE, open(url, token)).await;
        let client = client.map_err(|_| Error::Unreachable("it does not answer".into()))??;
        let (config, limits) = tokio::try_join!(request(&client, &GetConfig {}), request_limits(&client))?;
        Ok(Self { client, broker: config.broker_address, limits, features: Features::default() })
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.client.is_connected()
    }

    /// Calls a method with no proof.
    pub(crate) async fn call<M: Method>(&self, params: &M) -> Result<M::Result> {
        self.send(M::NAME, Params::new(params, None, None)?).await
    }

    /// A call that is too large is refused here. The broker could not say which call it refuses, and may hang up on all.
    pub(crate) async fn send<T: DeserializeOwned>(&self, method: &str, params: Params) -> Result<T> {
        let bytes = ENVELOPE_BYTES + method.len() + params.json().get().len();
        let most = self.limits.message_bytes;
        if bytes > most as usize {
            let hint = format_args!("the call is too large: {bytes} bytes; the broker reads at most {most}");
            return Err(Reason::InvalidMessage.because(hint).into());
        }
        self.features.check(method, &params, request(&self.client, &Discover {})).await?;
        Ok(self.client.request(method, params).await?)
    }

    pub(crate) async fn subscribe(&self, proof: Option<&Proof>) -> Result<Events> {
        let params = Params::new(&SubscribeEvents {}, proof, None)?;
        Ok(Events(self.client.subscribe(SubscribeEvents::NAME, params, SubscribeEvents::UNSUBSCRIBE).await?))
    }
}

async fn open(url: &str, token: Option<&str>) -> Result<WsClient> {
    let mut url = parse_url(url, SCHEMES)?;
    for _ in 0..MOST_REDIRECTS {
        let stream = connector_for(&url)?.oneshot(address_of(&url)?).await.map_err(|error| unreachable(&*error))?;
        let transport =
            WsTransportClientBuilder::default().set_headers(headers(token)?).max_response_size(RESPONSE_BYTES);
        // The stream does the TLS, so to jsonrpsee every URL is plain. Between these two schemes it cannot fail.
        let mut plain_url = url.clone();
        let _ = plain_url.set_scheme("ws");
        match transport.build_with_stream(plain_url, TokioIo::new(stream)).await {
            Ok((sender, receiver)) => {
                return Ok(ClientBuilder::new()
                    .max_buffer_capacity_per_subscription(QUEUED_EVENTS)
                    .request_timeout(ANSWER_DEADLINE)
                    .enable_ws_ping(PingConfig::new().ping_interval(PING_INTERVAL).inactive_limit(PING_INTERVAL * 2))
                    .build_with_tokio(sender, receiver));
            }
            Err(WsHandshakeError::Redirected { location, .. }) => {
                url = url.join(&location).map_err(|error| unreachable(&error))?;
                check_scheme(&url, SCHEMES)?;
            }
            Err(error) => return Err(ClientError::Transport(error.into()).into()),
        }
    }
    Err(Error::Unreachable("it redirects again and again".into()))
}

/// The connector knows only HTTP's schemes.
fn address_of(url: &Url) -> Result<Uri> {
    let scheme = if url.scheme() == "wss" { "https" } else { "http" };
    let host = url.host_str().unwrap_or_default();
    let port = url.port_or_known_default().unwrap_or_default();
    format!("{scheme}://{host}:{port}").parse().map_err(|error| unreachable(&error))
}

async fn request<M: Method>(client: &WsClient, params: &M) -> Result<M::Result> {
    Ok(client.request(M::NAME, Params::new(params, None, None)?).await?)
}

async fn request_limits(client: &WsClient) -> Result<RequestLimits> {
    match request(client, &GetRequestLimits::default()).await {
        // An earlier broker does not tell them.
        Err(error) if error.reason() == Some(Reason::UnknownMethod) => {
            Ok(RequestLimits::new(Limits::default().message_bytes, LONGEST_WINDOW.as_secs()))
        }
        told => told,
    }
}
