//! Requests over plain HTTP: the operator's calls, and what comes before a socket can be opened.

use std::{
    fmt,
    io::Write,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use base64::{Engine, engine::general_purpose::STANDARD};
use http_body_util::{BodyExt, Limited};
use hyper::{
    HeaderMap, Request, Response, StatusCode,
    body::{Bytes, Incoming},
    header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HeaderValue},
};
use hyper_util::{
    client::legacy::Client,
    rt::{TokioExecutor, TokioTimer},
};
use jsonrpsee::{
    core::ClientError,
    types,
    types::{Id, ResponseSuccess},
};
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use url::Url;
use valetkey_protocol::{AdminToken, Proof, methods::Method};

use crate::{
    Error, Result,
    connector::{Connector, connector_for, parse_url, unreachable},
    error::turned_away,
    transport::{Params, RESPONSE_BYTES, headers},
};

pub(crate) const USUAL_DEADLINE: Duration = Duration::from_mins(1);

/// One URL. Clones share its connections.
#[derive(Clone)]
pub(crate) struct Endpoint {
    client: Client<Connector, String>,
    url: Url,
    headers: HeaderMap,
    deadline: Duration,
}

/// Why a request has no result.
pub(crate) enum Failure {
    /// No connection was made, so the request can never take effect.
    NotSent(Error),
    Sent(Error),
}

impl Endpoint {
    pub(crate) fn new(url: &str, token: Option<&str>, deadline: Duration) -> Result<Self> {
        let mut url = parse_url(url, ["http", "https"])?;
        let mut headers = headers(token)?;
        if let (None, Some(password)) = (token, url.password()) {
            let basic = format!("Basic {}", STANDARD.encode(format!("{}:{password}", url.username())));
            let mut basic = HeaderValue::try_from(basic).map_err(|error| unreachable(&error))?;
            basic.set_sensitive(true);
            headers.insert(AUTHORIZATION, basic);
        }
        headers.insert(ACCEPT, HeaderValue::from_static("application/json"));
        // hyper logs the URL. This cannot fail on one that has a host.
        let _ = url.set_password(None).and(url.set_username(""));
        let client = Client::builder(TokioExecutor::new()).pool_timer(TokioTimer::new()).build(connector_for(&url)?);
        Ok(Self { client, url, headers, deadline })
    }

    /// Makes one JSON-RPC call.
    pub(crate) async fn call<M: Method>(&self, params: &M, proof: Option<&Proof>) -> Result<M::Result> {
        Ok(self.send_call(M::NAME, &Params::new(params, proof, None)?).await?)
    }

    pub(crate) async fn send_call<T: DeserializeOwned>(&self, method: &str, params: &Params) -> Result<T, Failure> {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = Id::Number(LAST_ID.fetch_add(1, Ordering::Relaxed));
        let call = types::Request::borrowed(method, Some(params.json()), id.clone());
        let call = serde_json::to_string(&call).map_err(|error| Failure::NotSent(ClientError::from(error).into()))?;
        let (status, body) = self.exchange(Some(call)).await?;
        check_status(status).and_then(|()| read_result(&body, &id)).map_err(Failure::Sent)
    }

    /// Posts `json`, or else gets the URL.
    pub(crate) async fn exchange(&self, json: Option<String>) -> Result<(StatusCode, Bytes), Failure> {
        let exchange = async {
            let response = self.begin(json).await?;
            let status = response.status();
            let body = Limited::new(response.into_body(), RESPONSE_BYTES as usize).collect().await;
            Ok((status, body.map_err(|error| Failure::Sent(unreachable(&*error)))?.to_bytes()))
        };
        let outcome = tokio::time::timeout(self.deadline, exchange).await;
        outcome.unwrap_or_else(|_| Err(Failure::Sent(ClientError::RequestTimeout.into())))
    }

    async fn begin(&self, json: Option<String>) -> Result<Response<Incoming>, Failure> {
        let request = match json {
            Some(json) => Request::post(self.url.as_str()).header(CONTENT_TYPE, "application/json").body(json),
            None => Request::get(self.url.as_str()).body(String::new()),
        };
        self.send(request).await
    }

    async fn send(&self, request: hyper::http::Result<Request<String>>) -> Result<Response<Incoming>, Failure> {
        let mut request = request.map_err(|error| Failure::NotSent(unreachable(&error)))?;
        request.headers_mut().extend(self.headers.clone());
        self.client.request(request).await.map_err(|error| {
            if error.is_connect() { Failure::NotSent(unreachable(&error)) } else { Failure::Sent(unreachable(&error)) }
        })
    }
}

/// A URL to post to, which is a secret: no error repeats it. No redirect is followed, and no answer's body is read.
#[derive(Clone, Debug)]
pub struct Webhook(Endpoint);

impl Webhook {
    /// Each post may take as long as `deadline`.
    pub fn new(url: &str, deadline: Duration) -> Result<Self, String> {
        Endpoint::new(url, None, deadline).map(Self).map_err(cause_of)
    }

    /// Succeeds on a status of 2xx.
    pub async fn post(&self, headers: &[(&str, String)], body: String) -> Result<(), String> {
        let request = Request::post(self.0.url.as_str());
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
        match tokio::time::timeout(self.0.deadline, self.0.send(request.body(body))).await {
            Ok(Ok(response)) if response.status().is_success() => Ok(()),
            Ok(Ok(response)) => Err(format!("it answers HTTP {}", response.status().as_u16())),
            Ok(Err(failure)) => Err(cause_of(failure.into())),
            Err(_) => Err("it does not answer".to_owned()),
        }
    }
}

/// Without the words about the broker.
fn cause_of(error: Error) -> String {
    if let Error::Unreachable(cause) = error { cause } else { error.to_string() }
}

/// Copies a running broker's backup from `url` into `file`, however long that takes. It blocks while it writes.
pub async fn download_backup(
    url: &str,
    token: &AdminToken,
    mut file: impl Write,
) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let response = Endpoint::new(url, Some(token.reveal()), USUAL_DEADLINE)?.begin(None).await.map_err(Error::from)?;
    check_status(response.status())?;
    let mut body = response.into_body();
    while let Some(frame) = body.frame().await {
        file.write_all(&frame?.into_data().unwrap_or_default())?;
    }
    Ok(())
}

fn check_status(status: StatusCode) -> Result<()> {
    match status {
        StatusCode::UNAUTHORIZED => Err(turned_away()),
        status if status.is_success() => Ok(()),
        status => Err(Error::Unreachable(format!("it answers HTTP {status}"))),
    }
}

fn read_result<T: DeserializeOwned>(body: &[u8], id: &Id<'_>) -> Result<T> {
    let response = match serde_json::from_slice::<types::Response<'_, Box<RawValue>>>(body) {
        // A proxy's own page, say.
        Err(error) if !error.is_data() => return Err(Error::Unreachable("its answer is not JSON".into())),
        response => response.map_err(ClientError::from)?,
    };
    let success = ResponseSuccess::try_from(response).map_err(ClientError::Call)?;
    if success.id != *id {
        return Err(Error::Unexpected("it is the answer to another call".into()));
    }
    Ok(serde_json::from_str(success.result.get()).map_err(ClientError::from)?)
}

impl From<Failure> for Error {
    fn from((Failure::NotSent(error) | Failure::Sent(error)): Failure) -> Self {
        error
    }
}

/// Its headers, and the query of its URL, may hold secrets.
impl fmt::Debug for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Endpoint").field("host", &self.url.host_str()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_leaves_the_url_for_a_header() {
        let endpoint = Endpoint::new("http://bot:secret@127.0.0.1:1/rpc", None, USUAL_DEADLINE).unwrap();
        assert_eq!(endpoint.url.as_str(), "http://127.0.0.1:1/rpc");
        assert_eq!(endpoint.headers[AUTHORIZATION], "Basic Ym90OnNlY3JldA==");
    }

    #[test]
    fn the_answer_to_another_call_is_no_result() {
        let answer = br#"{"jsonrpc":"2.0","id":7,"result":true}"#;
        assert!(read_result::<bool>(answer, &Id::Number(7)).unwrap());
        assert!(matches!(read_result::<bool>(answer, &Id::Number(8)), Err(Error::Unexpected(_))));
    }
}
