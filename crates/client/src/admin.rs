use std::{
    collections::HashSet,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use valetkey_protocol::{
    Address, AdminToken, Amount, Reason,
    methods::{
        AdminAcceptShortfall, AdminCredit, AdminDebit, AdminGetPayments, AdminGetWallet, AdminRescan, AdminRevoke,
        Booked, Discover, Method, Payment, Transaction, WalletOverview,
    },
};

use crate::{
    Error, Result,
    features::Features,
    http::{Endpoint, Failure, USUAL_DEADLINE},
    transport::Params,
    turns::Turns,
};

/// The operator's client, for the admin listener.
#[derive(Clone, Debug)]
pub struct Admin {
    endpoint: Endpoint,
    /// The references of bookings that got no answer. A booking has no timestamp, so such a try never goes stale.
    unanswered: Arc<Mutex<HashSet<String>>>,
    turns: Arc<Turns<String>>,
    features: Arc<Features>,
}

impl Admin {
    /// `url` is like `http://127.0.0.1:8001`.
    pub fn new(url: &str, token: &AdminToken) -> Result<Self> {
        Self::with_timeout(url, token, USUAL_DEADLINE)
    }

    /// A client that waits `timeout` for each answer. [`Self::new`] waits a minute.
    pub fn with_timeout(url: &str, token: &AdminToken, timeout: Duration) -> Result<Self> {
        Ok(Self {
            endpoint: Endpoint::new(url, Some(token.reveal()), timeout)?,
            unanswered: Arc::default(),
            turns: Arc::default(),
            features: Arc::default(),
        })
    }

    /// Calls any admin method, once.
    pub async fn call<M: Method>(&self, params: &M) -> Result<M::Result> {
        let params = Params::new(params, None, None)?;
        self.features.check(M::NAME, &params, self.endpoint.call(&Discover {}, None)).await?;
        Ok(self.endpoint.send_call(M::NAME, &params).await?)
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

    async fn book<M: Method<Result = Booked>>(&self, booking: &M, reference: &str) -> Result<Transaction> {
        let params = Params::new(booking, None, None)?;
        let _turn = self.turns.take(reference.to_owned()).await.map_err(|error| error.under(reference))?;
        // Noted first, in case this future is dropped.
        let has_earlier = !self.unanswered().insert(reference.to_owned());
        let sent = self.endpoint.send_call::<Booked>(M::NAME, &params).await;
        let was_sent = !matches!(sent, Err(Failure::NotSent(_)));
        let outcome = sent.map_err(|error| Error::from(error).under(reference));
        let is_settled = match &outcome {
            Ok(_) => true,
            Err(error) if error.reason() == Some(Reason::ReferenceConflict) => true,
            Err(error) if was_sent && error.leaves_doubt() => false,
            Err(_) => !has_earlier,
        };
        if is_settled {
            self.unanswered().remove(reference);
        }
        match outcome {
            Err(refusal @ Error::Refused(_)) if !is_settled => {
                Err(Error::InDoubt { reference: reference.to_owned(), cause: refusal.into() })
            }
            outcome => outcome.map(|booked| booked.transaction),
        }
    }

    fn unanswered(&self) -> MutexGuard<'_, HashSet<String>> {
        self.unanswered.lock().unwrap_or_else(PoisonError::into_inner)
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

    /// Accepts that the vault's balance of `asset` fell by `amount` in `block`, just as the broker's log names it.
    pub async fn accept_shortfall(&self, asset: &str, block: u64, amount: impl Into<Amount>) -> Result<()> {
        self.call(&AdminAcceptShortfall::new(asset, block, amount)).await.map(drop)
    }

    /// Ends one key or, given none, all of the wallet's keys and plain logins.
    pub async fn revoke(&self, wallet: Address, session_key: Option<Address>) -> Result<Vec<Address>> {
        Ok(self.call(&AdminRevoke { wallet, session_key }).await?.revoked)
    }
}
