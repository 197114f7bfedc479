//! JSON-RPC over HTTP. jsonrpsee's client is not used: it drops the body of an answer that is not 2xx, which is where
//! providers say what is wrong.

use std::{
    error::Error as _,
    sync::Arc,
    time::{Duration, SystemTime},
};

use http_body_util::{BodyExt, Limited};
use hyper::{
    HeaderMap, Request, Response, StatusCode,
    body::Bytes,
    header::{AUTHORIZATION, CONTENT_TYPE, RETRY_AFTER, USER_AGENT},
};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::{TokioExecutor, TokioTimer},
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json, value::RawValue};
use tokio::time::Instant;
use valetkey_protocol::internal;

use crate::{Error, NodeUrl, Result, throttle::Throttle};

/// It holds the logs of the fullest block. A range with more is halved.
const ANSWER_BYTES: usize = 32 << 20;
const LONGEST_MESSAGE: usize = 300;
const FIRST_PAUSE: Duration = Duration::from_millis(25);
/// Begins the cause of a failure that has only an HTTP status.
pub(crate) const BY_STATUS: &str = "it answers HTTP";
/// How long a call waits out a provider's limit, unless its node is [patient](Node::patient).
const USUAL_WAIT: Duration = Duration::from_secs(20);
const PATIENT_WAIT: Duration = Duration::from_hours(2);
/// Some providers give these codes with HTTP 200. Any other may as well mean that a range is too wide.
const RATE_LIMIT_CODES: [i64; 2] = [429, -32012];

/// How hard to try.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    pub(crate) attempts: u32,
    /// For each of them. One that takes longer is the last.
    pub(crate) deadline: Duration,
    /// Whether the node's own refusal is an answer. Otherwise it may have come from a balancer's node that lags.
    pub(crate) is_refusal_final: bool,
    /// How long to wait out a provider's limit, if not as long as the node usually does.
    pub(crate) longest_wait: Option<Duration>,
}

impl Patience {
    pub(crate) const USUAL: Self =
        Self { attempts: 4, deadline: Duration::from_secs(5), is_refusal_final: false, longest_wait: None };
    pub(crate) const ONCE: Self = Self { attempts: 1, ..Self::USUAL };
    /// For finding out whether the node can answer at all.
    pub(crate) const PROBE: Self = Self { attempts: 2, is_refusal_final: true, ..Self::USUAL };

    /// Those between its attempts.
    pub(crate) fn pauses(self) -> impl Iterator<Item = Duration> {
        (1..self.attempts).map(|attempt| FIRST_PAUSE * (1 << (attempt - 1)))
    }
}

/// A node. Clones share its connections, and its pace.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    url: Arc<NodeUrl>,
    http: Client<HttpsConnector<HttpConnector>, String>,
    throttle: Arc<Throttle>,
    longest_wait: Duration,
}

/// A call that has failed, with what an [`Error`] leaves out.
pub(crate) struct Failure {
    pub(crate) error: Error,
    pub(crate) status: Option<StatusCode>,
    /// As the node gave it. It may quote the URL, so it is never shown.
    pub(crate) fault: Option<Fault>,
}

#[derive(Deserialize)]
struct Answer<'a> {
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    #[serde(borrow)]
    error: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
pub(crate) struct Fault {
    pub(crate) message: String,
    #[serde(default)]
    pub(crate) code: Value,
    #[serde(default)]
    pub(crate) data: Value,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, status: None, fault: None }
    }
}

impl Failure {
    /// The status by which to call it, if it is a provider's limit. Providers' words differ, and change.
    fn limit(&self) -> Option<u16> {
        let code = self.fault.as_ref().and_then(|fault| fault.code.as_i64());
        let by_code = code.filter(|code| RATE_LIMIT_CODES.contains(code)).map(|_| 429);
        self.status.map(|status| status.as_u16()).filter(|status| matches!(status, 402 | 429)).or(by_code)
    }
}

impl Node {
    /// It connects at the first call.
    pub fn new(url: NodeUrl) -> Result<Self> {
        let provider = rustls::crypto::aws_lc_rs::default_provider();
        let builder = HttpsConnectorBuilder::new();
        let no_tls = |cause: &dyn std::fmt::Display| Error::Unreachable(format!("TLS cannot be set up: {cause}"));
        let builder = if url.plain().starts_with("https:") {
            builder.with_provider_and_platform_verifier(provider).map_err(|error| no_tls(&error))?
        } else {
            // A machine with no root certificates can still reach a local node.
            let tls =
                rustls::ClientConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions();
            let tls = tls.map_err(|error| no_tls(&error))?.with_root_certificates(rustls::RootCertStore::empty());
            builder.with_tls_config(tls.with_no_client_auth())
        };
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let connector = builder.https_or_http().enable_http1().wrap_connector(tcp);
        let http = Client::builder(TokioExecutor::new()).pool_timer(TokioTimer::new()).build(connector);
        Ok(Self { url: Arc::new(url), http, throttle: Arc::default(), longest_wait: USUAL_WAIT })
    }

    /// The same node, for work that nobody waits on. Its calls wait out a provider's limit, and so lose no progress.
    pub fn patient(&self) -> Self {
        Self { longest_wait: PATIENT_WAIT, ..self.clone() }
    }

    /// Whether the provider is turning calls away, and not merely slowing them.
    pub fn is_held_up(&self) -> bool {
        self.throttle.is_holding_up()
    }

    /// Whether the provider has ever turned a call away for its rate or its quota.
    pub fn has_met_a_limit(&self) -> bool {
        self.throttle.has_been_refused()
    }

    pub(crate) async fn ask<T: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
        patience: Patience,
    ) -> Result<T> {
        self.ask_in_detail(method, params, patience).await.map_err(|failure| failure.error)
    }

    pub(crate) async fn ask_in_detail<T: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
        patience: Patience,
    ) -> Result<T, Box<Failure>> {
        let body = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string();
        let mut pauses = patience.pauses();
        loop {
            let failure = match self.ask_in_turn(method, &body, patience).await {
                Err(failure) => failure,
                answer => return answer,
            };
            let is_final = matches!(failure.error, Error::Silent(_) | Error::RateLimited { .. })
                || (patience.is_refusal_final && matches!(failure.error, Error::Refused { .. }));
            match pauses.next().filter(|_| !is_final) {
                Some(pause) => tokio::time::sleep(pause).await,
                None => return Err(failure),
            }
        }
    }

    /// One attempt. A call that a provider's limit turns away was never made, so it is only sent again.
    async fn ask_in_turn<T: DeserializeOwned>(
        &self,
        method: &'static str,
        body: &str,
        patience: Patience,
    ) -> Result<T, Box<Failure>> {
        let fail = |error: Error| Box::new(Failure::from(error));
        let give_up_at = Instant::now() + patience.longest_wait.unwrap_or(self.longest_wait);
        loop {
            self.throttle.turn(method, give_up_at).await.map_err(|status| fail(Error::RateLimited { status }))?;
            let sent_at = Instant::now();
            let response = tokio::time::timeout(patience.deadline, self.post(body.to_owned())).await;
            let response = response.unwrap_or(Err(Error::Silent(method))).map_err(fail)?;
            let outcome = self.read(method, &response);
            let Some(status) = outcome.as_ref().err().and_then(|failure| failure.limit()) else {
                self.throttle.note_answer();
                return outcome;
            };
            self.throttle.note_refusal(status, sent_at, wait_asked(response.headers()));
        }
    }

    async fn post(&self, body: String) -> Result<Response<Bytes>> {
        let unreachable = |cause: String| Error::Unreachable(self.quote(&cause));
        let mut request = Request::post(self.url.plain()).header(CONTENT_TYPE, "application/json");
        request = request.header(USER_AGENT, internal::USER_AGENT);
        if let Some(credentials) = self.url.credentials() {
            request = request.header(AUTHORIZATION, format!("Basic {credentials}"));
        }
        let request = request.body(body).map_err(|error| unreachable(error.to_string()))?;
        let response = self.http.request(request).await.map_err(|error| {
            let root = std::iter::successors(error.source(), |&cause| cause.source()).last();
            unreachable(root.map_or_else(|| error.to_string(), ToString::to_string))
        })?;
        let (head, body) = response.into_parts();
        let body = Limited::new(body, ANSWER_BYTES).collect().await;
        Ok(Response::from_parts(head, body.map_err(|error| unreachable(error.to_string()))?.to_bytes()))
    }

    fn read<T: DeserializeOwned>(&self, method: &'static str, response: &Response<Bytes>) -> Result<T, Box<Failure>> {
        let status = response.status();
        let fail = |error, fault| Box::new(Failure { error, status: Some(status), fault });
        match serde_json::from_slice(response.body()) {
            Ok(Answer { error: Some(error), .. }) => {
                let as_text = |_| Fault { message: error.to_string(), ..Fault::default() };
                let fault = serde_json::from_str(error.get()).unwrap_or_else(as_text);
                Err(fail(Error::Refused { method, message: self.quote(&fault.message) }, Some(fault)))
            }
            _ if !status.is_success() => Err(fail(Error::Unreachable(format!("{BY_STATUS} {status}")), None)),
            Ok(Answer { result, .. }) => serde_json::from_str(result.unwrap_or(RawValue::NULL).get())
                .map_err(|_| fail(Error::Garbled(method), None)),
            Err(_) => Err(fail(Error::Garbled(method), None)),
        }
    }

    /// It is cut after it is scrubbed, or half a secret could be left.
    fn quote(&self, text: &str) -> String {
        let start: String = text.chars().take(100 * LONGEST_MESSAGE).collect();
        self.url.scrub(&start).chars().take(LONGEST_MESSAGE).collect()
    }
}

/// `Retry-After` holds seconds, or a date.
fn wait_asked(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().map(Duration::from_secs).ok().or_else(until)
}
