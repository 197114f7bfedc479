//! JSON-RPC over HTTP. jsonrpsee's client is not used: it drops the body of an answer that is not 2xx, which is where
//! providers say what is wrong.

use std::{error::Error as _, sync::Arc, time::Duration};

use http_body_util::{BodyExt, Limited};
use hyper::{
    Request, StatusCode,
    body::Bytes,
    header::{AUTHORIZATION, CONTENT_TYPE},
};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::{TokioExecutor, TokioTimer},
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json, value::RawValue};

use crate::{Error, NodeUrl, Result};

/// It holds the logs of the fullest block. A range with more is halved.
const ANSWER_BYTES: usize = 32 << 20;
const LONGEST_MESSAGE: usize = 300;
const FIRST_PAUSE: Duration = Duration::from_millis(25);

/// How hard to try.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    pub(crate) attempts: u32,
    /// For each of them. One that takes longer is the last.
    pub(crate) deadline: Duration,
}

impl Patience {
    pub(crate) const USUAL: Self = Self { attempts: 4, deadline: Duration::from_secs(5) };
    pub(crate) const ONCE: Self = Self { attempts: 1, ..Self::USUAL };
}

/// A node. Clones share its connections.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    url: Arc<NodeUrl>,
    http: Client<HttpsConnector<HttpConnector>, String>,
}

#[derive(Deserialize)]
struct Answer<'a> {
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    #[serde(borrow)]
    error: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct Failure {
    message: String,
}

impl Node {
    /// It connects at the first call.
    pub fn new(url: NodeUrl) -> Result<Self> {
        let (provider, builder) = (rustls::crypto::aws_lc_rs::default_provider(), HttpsConnectorBuilder::new());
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
        Ok(Self { url: Arc::new(url), http })
    }

    pub(crate) async fn ask<T: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
        patience: Patience,
    ) -> Result<T> {
        let body = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string();
        let mut pauses = (1..patience.attempts).map(|attempt| FIRST_PAUSE * (1 << (attempt - 1)));
        loop {
            let answer = tokio::time::timeout(patience.deadline, self.post(body.clone())).await;
            let outcome = answer.map_err(|_| Error::Silent(method))?;
            match (outcome.and_then(|(status, bytes)| self.read(method, status, &bytes)), pauses.next()) {
                (Err(_), Some(pause)) => tokio::time::sleep(pause).await,
                (outcome, _) => return outcome,
            }
        }
    }

    async fn post(&self, body: String) -> Result<(StatusCode, Bytes)> {
        let unreachable = |cause: String| Error::Unreachable(self.quote(&cause));
        let mut request = Request::post(self.url.plain()).header(CONTENT_TYPE, "application/json");
        if let Some(credentials) = self.url.credentials() {
            request = request.header(AUTHORIZATION, format!("Basic {credentials}"));
        }
        let request = request.body(body).map_err(|error| unreachable(error.to_string()))?;
        let response = self.http.request(request).await.map_err(|error| {
            let root = std::iter::successors(error.source(), |&cause| cause.source()).last();
            unreachable(root.map_or_else(|| error.to_string(), ToString::to_string))
        })?;
        let status = response.status();
        let body = Limited::new(response.into_body(), ANSWER_BYTES).collect().await;
        Ok((status, body.map_err(|error| unreachable(error.to_string()))?.to_bytes()))
    }

    fn read<T: DeserializeOwned>(&self, method: &'static str, status: StatusCode, bytes: &[u8]) -> Result<T> {
        let refused = |message: &str| Error::Refused { method, message: self.quote(message) };
        match serde_json::from_slice(bytes) {
            Ok(Answer { error: Some(error), .. }) => {
                Err(refused(&serde_json::from_str(error.get()).map_or(error.to_string(), |it: Failure| it.message)))
            }
            _ if !status.is_success() => Err(Error::Unreachable(format!("it answers HTTP {status}"))),
            Ok(Answer { result, .. }) => {
                serde_json::from_str(result.unwrap_or(RawValue::NULL).get()).map_err(|_| Error::Garbled(method))
            }
            Err(_) => Err(Error::Garbled(method)),
        }
    }

    /// It is cut after it is scrubbed, or half a secret could be left.
    fn quote(&self, text: &str) -> String {
        let start: String = text.chars().take(100 * LONGEST_MESSAGE).collect();
        self.url.scrub(&start).chars().take(LONGEST_MESSAGE).collect()
    }
}
