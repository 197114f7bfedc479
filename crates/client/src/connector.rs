//! Opening a connection, with TLS or without, for HTTP and for a WebSocket alike.

use std::{error::Error as StdError, time::Duration};

use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::{ClientConfig, RootCertStore};
use url::Url;

use crate::{Error, Result};

/// It is shared among a name's addresses, so that one which is silent leaves time for the next.
const CONNECTING_TIME: Duration = Duration::from_secs(15);

pub(crate) type Connector = HttpsConnector<HttpConnector>;

/// Reads `text`, whose scheme must be one of `schemes`. An error does not quote it, since it may hold a password.
pub(crate) fn parse_url(text: &str, schemes: [&str; 2]) -> Result<Url> {
    let url = Url::parse(text).map_err(|error| Error::Unreachable(format!("the URL is malformed: {error}")))?;
    check_scheme(&url, schemes).map(|()| url)
}

pub(crate) fn check_scheme(url: &Url, schemes @ [plain, secure]: [&str; 2]) -> Result<()> {
    if schemes.contains(&url.scheme()) {
        return Ok(());
    }
    Err(Error::Unreachable(format!("the URL must begin with {plain}:// or {secure}://")))
}

pub(crate) fn connector_for(url: &Url) -> Result<Connector> {
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let no_tls = |cause: &dyn StdError| Error::Unreachable(format!("TLS cannot be set up: {cause}"));
    let builder = if matches!(url.scheme(), "https" | "wss") {
        HttpsConnectorBuilder::new().with_provider_and_platform_verifier(provider).map_err(|error| no_tls(&error))?
    } else {
        // A machine with no root certificates can still reach a local broker.
        let tls = ClientConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions();
        let tls = tls.map_err(|error| no_tls(&error))?.with_root_certificates(RootCertStore::empty());
        HttpsConnectorBuilder::new().with_tls_config(tls.with_no_client_auth())
    };
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(CONNECTING_TIME));
    Ok(builder.https_or_http().enable_http1().wrap_connector(tcp))
}

/// Only the innermost of hyper's errors says what happened.
pub(crate) fn unreachable(error: &(dyn StdError + 'static)) -> Error {
    let root = std::iter::successors(Some(error), |&cause| cause.source()).last().unwrap_or(error);
    Error::Unreachable(root.to_string())
}
