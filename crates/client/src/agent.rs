use std::{fmt, sync::Arc};

use valetkey_protocol::{
    Address, Amount, Sign,
    methods::{
        Allocation, GetLedgerBalances, GetLedgerTransactions, GetSessionKeys, GetUserTag, KeyInfo, Method,
        RevokeSessionKey, SubscribeEvents, Transaction, Transfer,
    },
};

use crate::{Client, Events, Result};

/// One key acting for one wallet. It signs every call.
#[derive(Clone)]
pub struct Agent {
    client: Client,
    wallet: Address,
    signer: Arc<dyn Sign>,
}

impl Agent {
    pub(crate) fn new(client: Client, wallet: Address, signer: Arc<dyn Sign>) -> Self {
        Self { client, wallet, signer }
    }

    pub fn client(&self) -> &Client {
        &self.client
    }

    pub fn wallet(&self) -> Address {
        self.wallet
    }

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
        let signers = [&[self.signer()], cosigners].concat();
        self.client.submit(params, &self.client.prove(params, self.wallet, &signers)?).await
    }

    pub async fn transactions(&self, query: &GetLedgerTransactions) -> Result<Vec<Transaction>> {
        Ok(self.call(query).await?.ledger_transactions)
    }

    pub async fn user_tag(&self) -> Result<String> {
        Ok(self.call(&GetUserTag {}).await?.tag)
    }

    /// The wallet's events, until the key ends.
    pub async fn events(&self) -> Result<Events> {
        self.client.events_for(&self.client.prove(&SubscribeEvents {}, self.wallet, &[self.signer()])?).await
    }

    pub async fn transfer(&self, transfer: Transfer) -> Result<Vec<Transaction>> {
        Ok(self.call(&transfer).await?.transactions)
    }

    pub async fn balances(&self) -> Result<Vec<Allocation>> {
        Ok(self.call(&GetLedgerBalances::default()).await?.ledger_balances)
    }

    pub async fn balance(&self, asset: &str) -> Result<Amount> {
        let row = self.balances().await?.into_iter().find(|row| row.asset == asset.into());
        Ok(row.map_or(Amount::ZERO, |row| row.amount))
    }

    /// Every live key of the wallet, newest first.
    pub async fn session_keys(&self) -> Result<Vec<KeyInfo>> {
        self.list_keys(false).await
    }

    /// The same, with those that have ended.
    pub async fn all_session_keys(&self) -> Result<Vec<KeyInfo>> {
        self.list_keys(true).await
    }

    async fn list_keys(&self, include_ended: bool) -> Result<Vec<KeyInfo>> {
        let mut keys = Vec::new();
        loop {
            let query =
                GetSessionKeys { offset: Some(keys.len() as u64), limit: None, include_ended: Some(include_ended) };
            let page = self.call(&query).await?.session_keys;
            let is_last = page.len() < query.page().limit;
            keys.extend(page);
            if is_last {
                return Ok(keys);
            }
        }
    }

    pub async fn revoke(&self, session_key: Address) -> Result<()> {
        self.call(&RevokeSessionKey { session_key }).await.map(drop)
    }
}

impl fmt::Debug for Agent {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Agent").field("wallet", &self.wallet).field("signer", &self.signer.address()).finish()
    }
}
