use std::{fmt, sync::Arc, time::Duration};

use serde::de::DeserializeOwned;
use valetkey_protocol::{
    Address, Amount, Attempt, Attempted, Refusal, Sign,
    methods::{
        Allocation, AuthLogin, CreateHold, CreateInvitation, FindHolds, GetHolds, GetKeyDetails, GetLedgerBalances,
        GetLedgerTransactions, GetPayments, GetUserTag, GetWithdrawals, HoldInfo, KeyDetails, KeyInfo, Method, Payment,
        Referenced, Refund, Register, ReleaseHold, RevokeSessionKey, RotateSessionKey, SettleHold, SubscribeEvents,
        TimedSession, Transaction, Transfer, TransferBatch, Withdraw, WithdrawalInfo,
    },
};

use crate::{Client, Error, Events, Result, doubts::SignedCall, retry::persist};

/// One key acting for one wallet. It signs every call.
#[derive(Clone)]
pub struct Agent {
    client: Client,
    wallet: Address,
    signer: Arc<dyn Sign>,
}

impl Client {
    /// Acts for `wallet` with `signer`: the wallet's own key, or one of its session keys. That needs no login.
    pub fn acting_for(&self, wallet: Address, signer: impl Sign + 'static) -> Agent {
        Agent { client: self.clone(), wallet, signer: Arc::new(signer) }
    }
}

impl Agent {
    /// The connection, which its clones share.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// Whose money it spends.
    pub fn wallet(&self) -> Address {
        self.wallet
    }

    /// The wallet itself, or one of its session keys.
    pub fn signer(&self) -> &dyn Sign {
        &*self.signer
    }

    /// Calls any method with a proof.
    pub async fn call<M: Method>(&self, params: &M) -> Result<M::Result> {
        self.call_with(params, &[]).await
    }

    /// Calls a method that others sign too, as `create_app_session`, `submit_app_state` and
    /// `close_app_session` are. To gather signatures from afar, see
    /// [`Client::prove`] and [`Client::cosign`].
    pub async fn call_with<M: Method>(&self, params: &M, cosigners: &[&dyn Sign]) -> Result<M::Result> {
        persist(self.client.patience_for::<M>(), || self.send(params, cosigners, None)).await.map_err(Error::of_one_try)
    }

    /// Each try is signed afresh, so that a long outage does not make it stale.
    async fn send<M: Method, T: DeserializeOwned>(
        &self,
        params: &M,
        cosigners: &[&dyn Sign],
        attempt: Option<&Attempt>,
    ) -> Result<T> {
        let proof = self.client.prove(params, self.wallet, &[&[self.signer()], cosigners].concat())?;
        let signer = cosigners.is_empty().then(|| self.signer.address());
        self.client.connection.submit(SignedCall { params, proof: &proof, attempt, signer }).await
    }

    /// One page, by offset. [`Self::payments`] has references, and a cursor.
    pub async fn transactions(&self, query: &GetLedgerTransactions) -> Result<Vec<Transaction>> {
        Ok(self.call(query).await?.ledger_transactions)
    }

    /// To miss none, store the last id and ask for those [after](GetPayments::after) it.
    pub async fn payments(&self, query: &GetPayments) -> Result<Vec<Payment>> {
        Ok(self.call(query).await?.payments)
    }

    /// The short name by which the wallet can be paid.
    pub async fn user_tag(&self) -> Result<String> {
        Ok(self.call(&GetUserTag {}).await?.tag)
    }

    /// The wallet's events, until the key ends.
    pub async fn events(&self) -> Result<Events> {
        self.client.events_for(&self.client.prove(&SubscribeEvents {}, self.wallet, &[self.signer()])?).await
    }

    pub(crate) async fn repeat<M: Method>(&self, params: &M) -> Result<M::Result> {
        persist(self.client.patience, || self.send(params, &[], None)).await
    }

    /// Makes a transfer, a batch, a hold, a refund, a withdrawal or a request for approval exactly once, and learns whether a request
    /// under `attempt` was the one that made it. So of two bots that pay one order, only one hears `first`.
    ///
    /// The params must have a reference. After [`Error::InDoubt`], send them again under the
    /// same attempt.
    pub async fn pay<M: Referenced>(&self, params: &M, attempt: &Attempt) -> Result<Attempted<M::Result>> {
        let unnamed = || Refusal::invalid_params("reference", "a payment needs a reference to be sent again safely");
        let reference = params.reference().ok_or_else(unnamed)?;
        let outcome = persist(self.client.patience, || self.send(params, &[], Some(attempt))).await;
        outcome.map_err(|error| error.under(reference))
    }

    /// Pays exactly once, even if the broker dies midway: every try goes under one reference. Give a reference
    /// of your own, such as an order's id, for that to hold across a restart of this program too.
    pub async fn transfer(&self, mut transfer: Transfer) -> Result<Vec<Transaction>> {
        let reference = transfer.reference.get_or_insert_with(|| uuid::Uuid::new_v4().to_string()).clone();
        Ok(self.repeat(&transfer).await.map_err(|error| error.under(&reference))?.transactions)
    }

    /// Pays many wallets with one signature, all or nothing, and exactly once as [`Self::transfer`] does. It gives a
    /// transaction for each item, in their order.
    pub async fn transfer_batch(&self, batch: &TransferBatch) -> Result<Vec<Transaction>> {
        Ok(self.repeat(batch).await.map_err(|error| error.under(&batch.reference))?.transactions)
    }

    /// Reserves exactly once, as [`Self::transfer`] pays.
    pub async fn create_hold(&self, hold: &CreateHold) -> Result<HoldInfo> {
        Ok(self.repeat(hold).await.map_err(|error| error.under(&hold.reference))?.hold)
    }

    /// As the payee: takes `amount`, and returns the rest. It is safe to repeat, and is retried.
    pub async fn settle_hold(&self, hold_id: u64, amount: impl Into<Amount>) -> Result<HoldInfo> {
        Ok(self.repeat(&SettleHold { hold_id, amount: amount.into() }).await?.hold)
    }

    /// As the payee: returns all of it. It is safe to repeat, and is retried.
    pub async fn release_hold(&self, hold_id: u64) -> Result<HoldInfo> {
        Ok(self.repeat(&ReleaseHold { hold_id }).await?.hold)
    }

    /// One page of the wallet's holds, as payer or payee.
    pub async fn holds(&self, query: &GetHolds) -> Result<Vec<HoldInfo>> {
        Ok(self.call(query).await?.holds)
    }

    /// The hold `id`, if the wallet is its payer or its payee.
    pub async fn hold(&self, id: u64) -> Result<Option<HoldInfo>> {
        Ok(self.call(&FindHolds::with_id(id)).await?.holds.pop())
    }

    /// Gives back part or all of a payment that the wallet has received, exactly once as [`Self::transfer`] pays.
    pub async fn refund(&self, refund: &Refund) -> Result<Vec<Transaction>> {
        Ok(self.repeat(refund).await.map_err(|error| error.under(&refund.reference))?.transactions)
    }

    /// Sets the amount aside exactly once, as [`Self::transfer`] pays. Nothing reaches the chain until someone sends the
    /// withdrawal's `transaction`, before its deadline.
    pub async fn withdraw(&self, withdraw: &Withdraw) -> Result<WithdrawalInfo> {
        Ok(self.repeat(withdraw).await.map_err(|error| error.under(&withdraw.reference))?.withdrawal)
    }

    /// One page of the wallet's withdrawals.
    pub async fn withdrawals(&self, query: &GetWithdrawals) -> Result<Vec<WithdrawalInfo>> {
        Ok(self.call(query).await?.withdrawals)
    }

    /// One for each asset that the wallet has ever held. What is on hold is not in them.
    pub async fn balances(&self) -> Result<Vec<Allocation>> {
        Ok(self.call(&GetLedgerBalances::default()).await?.ledger_balances)
    }

    /// Zero for an asset that the wallet has never held, or that the broker does not know.
    pub async fn balance(&self, asset: &str) -> Result<Amount> {
        let row = self.balances().await?.into_iter().find(|row| row.asset == asset.into());
        Ok(row.map_or(Amount::ZERO, |row| row.amount))
    }

    /// Every live key of the wallet, newest first. [`Self::key_details`] also says which are paused.
    pub async fn session_keys(&self) -> Result<Vec<KeyInfo>> {
        self.list_keys(false).await
    }

    /// Every key that the wallet has had, live or ended, newest first.
    pub async fn all_session_keys(&self) -> Result<Vec<KeyInfo>> {
        self.list_keys(true).await
    }

    async fn list_keys(&self, include_ended: bool) -> Result<Vec<KeyInfo>> {
        Ok(self.key_details(include_ended).await?.into_iter().map(|details| details.key).collect())
    }

    /// The wallet's keys with their powers, newest first.
    pub async fn key_details(&self, include_ended: bool) -> Result<Vec<KeyDetails>> {
        let mut keys = Vec::new();
        let mut query = GetKeyDetails::default();
        loop {
            query.offset = Some(keys.len() as u64);
            query.include_ended = Some(include_ended);
            let page = self.call(&query).await?.session_keys;
            let is_last = page.len() < query.page().limit;
            keys.extend(page);
            if is_last {
                return Ok(keys);
            }
        }
    }

    /// Logs the connection in with one call, for `lifetime` or a day, whichever is shorter.
    pub async fn log_in(&self, lifetime: Duration) -> Result<TimedSession> {
        let timed =
            self.repeat(&AuthLogin { ttl_secs: Some(lifetime.as_secs().min(u32::MAX.into())), wallet: None }).await?;
        self.client.remember(&timed.session);
        Ok(timed)
    }

    /// Moves the grant of `session_key`, whose sequence number is `ksn`, to `new_key`, and gives the agent for that.
    pub async fn rotate(&self, session_key: Address, ksn: u64, new_key: impl Sign + 'static) -> Result<Self> {
        self.call_with(&RotateSessionKey { session_key, new_session_key: new_key.address(), ksn }, &[&new_key]).await?;
        Ok(self.client.acting_for(self.wallet, new_key))
    }

    /// Makes the wallet a member. The wallet itself must sign.
    pub async fn register(&self, invitation: Option<&str>) -> Result<()> {
        self.repeat(&Register { invitation: invitation.map(str::to_owned) }).await.map(drop)
    }

    /// Gives the code.
    pub async fn invite(&self, terms: &CreateInvitation) -> Result<String> {
        Ok(self.call(terms).await?.invitation)
    }

    /// Ends a key and its sub-keys for good. The wallet's own address ends only its logins.
    pub async fn revoke(&self, session_key: Address) -> Result<()> {
        self.call(&RevokeSessionKey { session_key }).await.map(drop)
    }
}

impl fmt::Debug for Agent {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Agent").field("wallet", &self.wallet).field("signer", &self.signer.address()).finish()
    }
}
