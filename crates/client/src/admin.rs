use std::time::Duration;

use jsonrpsee::http_client::HttpClient;
use valetkey_protocol::{
    Address, AdminToken, Amount,
    methods::{
        AdminCredit, AdminDebit, AdminGetPayments, AdminGetWallet, AdminRescan, AdminRevoke, Booked, Method, Payment,
        Transaction, WalletOverview,
    },
};

use crate::{
    Result,
    transport::{bearer, request},
};

/// The operator's client, for the admin listener.
#[derive(Clone, Debug)]
pub struct Admin {
    http: HttpClient,
}

impl Admin {
    /// `url` is like `http://127.0.0.1:8001`.
    pub fn new(url: &str, token: &AdminToken) -> Result<Self> {
        Self::with_timeout(url, token, Duration::from_mins(1))
    }

    /// The same, with another time to wait for each answer than a minute.
    pub fn with_timeout(url: &str, token: &AdminToken, timeout: Duration) -> Result<Self> {
        Ok(Self {
            http: HttpClient::builder().request_timeout(timeout).set_headers(bearer(token.reveal())?).build(url)?,
        })
    }

    /// Calls any admin method, once.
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
        self.book(
            &AdminCredit { wallet, asset: asset.into(), amount: amount.into(), reference: reference.to_owned() },
            reference,
        )
        .await
    }

    /// Books a withdrawal. The same `reference` again books nothing more.
    pub async fn debit(
        &self,
        wallet: Address,
        amount: impl Into<Amount>,
        asset: &str,
        reference: &str,
    ) -> Result<Transaction> {
        self.book(
            &AdminDebit { wallet, asset: asset.into(), amount: amount.into(), reference: reference.to_owned() },
            reference,
        )
        .await
    }

    async fn book(&self, booking: &impl Method<Result = Booked>, reference: &str) -> Result<Transaction> {
        Ok(self.call(booking).await.map_err(|error| error.under(reference))?.transaction)
    }

    /// One page, newest first unless the query has `after`.
    pub async fn payments(&self, query: &AdminGetPayments) -> Result<Vec<Payment>> {
        Ok(self.call(query).await?.payments)
    }

    /// Its balances, live keys and pending holds.
    pub async fn wallet(&self, wallet: Address) -> Result<WalletOverview> {
        self.call(&AdminGetWallet::new(wallet)).await
    }

    /// Lifts a stop, and has the chain read again from a block. It returns at once, with the block at which the
    /// reading begins, which may be earlier.
    pub async fn rescan(&self, from_block: u64) -> Result<u64> {
        Ok(self.call(&AdminRescan::new(from_block)).await?.from_block)
    }

    /// Ends one key or, given none, all of the wallet's keys and plain logins.
    pub async fn revoke(&self, wallet: Address, session_key: Option<Address>) -> Result<Vec<Address>> {
        Ok(self.call(&AdminRevoke { wallet, session_key }).await?.revoked)
    }
}
