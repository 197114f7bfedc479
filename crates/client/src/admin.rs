use jsonrpsee::{
    core::ClientError,
    http_client::{HeaderMap, HeaderValue, HttpClient, transport},
};
use valetkey_protocol::{
    Address, AdminToken, Amount, Reason,
    methods::{AdminCredit, AdminDebit, AdminRevoke, Method, Transaction},
};

use crate::{Error, Result, transport::request};

/// The operator's client, for the admin listener.
#[derive(Clone, Debug)]
pub struct Admin {
    http: HttpClient,
}

impl Admin {
    /// `url` is like `http://127.0.0.1:8001`.
    pub fn new(url: &str, token: &AdminToken) -> Result<Self> {
        let mut bearer = HeaderValue::try_from(format!("Bearer {}", token.reveal())).map_err(|_| wrong_token())?;
        bearer.set_sensitive(true);
        let mut headers = HeaderMap::new();
        headers.insert("authorization", bearer);
        Ok(Self { http: HttpClient::builder().set_headers(headers).build(url)? })
    }

    pub async fn call<M: Method>(&self, params: &M) -> Result<M::Result> {
        request(&self.http, params, None).await
    }

    /// Books a deposit. The same `reference` again books nothing more.
    pub async fn credit(
        &self,
        wallet: Address,
        amount: impl Into<Amount>,
        asset: &str,
        reference: &str,
    ) -> Result<Transaction> {
        let (asset, amount, reference) = (asset.into(), amount.into(), reference.to_owned());
        Ok(self.call(&AdminCredit { wallet, asset, amount, reference }).await?.transaction)
    }

    /// Books a withdrawal. The same `reference` again books nothing more.
    pub async fn debit(
        &self,
        wallet: Address,
        amount: impl Into<Amount>,
        asset: &str,
        reference: &str,
    ) -> Result<Transaction> {
        let (asset, amount, reference) = (asset.into(), amount.into(), reference.to_owned());
        Ok(self.call(&AdminDebit { wallet, asset, amount, reference }).await?.transaction)
    }

    /// Ends one key or, given none, all of the wallet's keys and plain logins.
    pub async fn revoke(&self, wallet: Address, session_key: Option<Address>) -> Result<Vec<Address>> {
        Ok(self.call(&AdminRevoke { wallet, session_key }).await?.revoked)
    }
}

fn wrong_token() -> Error {
    Reason::Unauthenticated.because("the admin token is wrong").into()
}

/// A refusal that the admin listener gives as an HTTP status.
pub(crate) fn rejection(error: &ClientError) -> Option<Error> {
    let ClientError::Transport(cause) = error else { return None };
    matches!(cause.downcast_ref(), Some(transport::Error::Rejected { status_code: 401 })).then(wrong_token)
}
