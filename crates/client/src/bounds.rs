//! All that bounds a session key: its own terms, its ancestors' and the wallet's limits.

use valetkey_protocol::{
    Address, Amount, Operation, Period, Power, Symbol,
    methods::{Allocation, AllowanceInfo, GetKeyDetails, KeyDetails},
};

use crate::{Agent, Result};

impl Agent {
    /// The most that one transfer or hold could be for now, in each asset that the wallet has held. That is the least of
    /// the balance, the key's limits, its ancestors' and the wallet's. It is zero for a key that is paused.
    pub async fn spendable(&self) -> Result<Vec<Allocation>> {
        let balances = self.balances().await?;
        if self.signer().address() == self.wallet() {
            return Ok(balances);
        }
        let bounds = Bounds::of(self).await?;
        let is_able = |it: &&Bounds| !it.is_paused() && (it.allows(Operation::Transfer) || it.allows(Operation::Hold));
        let spendable = |Allocation { asset, amount }| Allocation {
            amount: bounds.as_ref().filter(is_able).map_or(Amount::ZERO, |it| it.room(&asset, amount)),
            asset,
        };
        Ok(balances.into_iter().map(spendable).collect())
    }
}

/// As they stood when they were read. The broker alone enforces them.
#[derive(Clone, Debug)]
pub struct Bounds {
    pub key: KeyDetails,
    /// Its parent first.
    pub ancestors: Vec<KeyDetails>,
    pub wallet_limits: Vec<AllowanceInfo>,
}

impl Bounds {
    /// `None` if the signer is no live session key of the wallet, as when it signs as the wallet itself.
    pub async fn of(agent: &Agent) -> Result<Option<Self>> {
        let mut keys = Vec::new();
        let mut query = GetKeyDetails::default();
        loop {
            query.offset = Some(keys.len() as u64);
            let page = agent.call(&query).await?;
            let is_last = page.session_keys.len() < query.page().limit;
            keys.extend(page.session_keys);
            let found = Self::among(&keys, agent.signer().address(), page.wallet_limits.unwrap_or_default());
            if found.is_some() || is_last {
                return Ok(found);
            }
        }
    }

    /// `None` unless `keys` has the signer and every ancestor.
    fn among(keys: &[KeyDetails], signer: Address, wallet_limits: Vec<AllowanceInfo>) -> Option<Self> {
        let find = |address| keys.iter().find(|it| Some(it.key.session_key) == address);
        let key = find(Some(signer))?;
        let ancestors: Vec<_> =
            std::iter::successors(find(key.parent), |it| find(it.parent)).take(keys.len()).collect();
        let is_whole = ancestors.last().unwrap_or(&key).parent.is_none();
        is_whole.then(|| Self { key: key.clone(), ancestors: ancestors.into_iter().cloned().collect(), wallet_limits })
    }

    /// The key, and then its ancestors.
    pub fn lineage(&self) -> impl Iterator<Item = &KeyDetails> {
        std::iter::once(&self.key).chain(&self.ancestors)
    }

    pub fn is_paused(&self) -> bool {
        self.lineage().any(|it| it.paused)
    }

    pub fn allows(&self, operation: Operation) -> bool {
        self.lineage().all(|it| it.key.permissions.contains(&operation))
    }

    pub fn has(&self, power: Power) -> bool {
        self.lineage().all(|it| it.power_names().contains(&power.as_str()))
    }

    /// A key that has allowances cannot spend an asset that they leave out.
    pub fn admits(&self, asset: &Symbol) -> bool {
        self.lineage().all(|it| it.key.unrestricted || it.key.allowances.iter().any(|limit| limit.asset == *asset))
    }

    /// How much of `balance` the limits leave for one payment.
    pub fn room(&self, asset: &Symbol, balance: Amount) -> Amount {
        let most = if self.admits(asset) { balance } else { Amount::ZERO };
        self.limits_on(asset).map(|limit| limit.remaining).fold(most, Amount::min)
    }

    /// Whether payment after payment could take all that the wallet has of `asset`, since no total and no window bounds it.
    pub fn can_drain(&self, asset: &Symbol) -> bool {
        let is_per_payment = |period: &Period| period.window().is_none();
        let caps =
            |limit: &AllowanceInfo| limit.allowance.is_zero() || !limit.period.as_ref().is_some_and(is_per_payment);
        self.admits(asset) && !self.limits_on(asset).any(caps)
    }

    fn limits_on(&self, asset: &Symbol) -> impl Iterator<Item = &AllowanceInfo> {
        let limits = self.lineage().flat_map(|it| &it.key.allowances).chain(&self.wallet_limits);
        limits.filter(move |limit| limit.asset == *asset)
    }
}
