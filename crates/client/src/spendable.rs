//! What a key can pay now.

use valetkey_protocol::{
    Amount, Operation, Symbol,
    methods::{Allocation, AllowanceInfo, KeyDetails},
};

use crate::{Agent, Result};

impl Agent {
    /// The most that one transfer or hold could be for now, in each asset that the wallet has held. That is the least of
    /// the balance, the key's limits, its ancestors' and the wallet's. It is zero for a key that is paused.
    pub async fn spendable(&self) -> Result<Vec<Allocation>> {
        let balances = self.balances().await?;
        let signer = self.signer().address();
        if signer == self.wallet() {
            return Ok(balances);
        }
        let keys = self.key_details(false).await?;
        let wallet_limits = self.wallet_limits().await?;

        let find = |address| keys.iter().find(|it| Some(it.key.session_key) == address);
        let lineage: Vec<_> =
            std::iter::successors(find(Some(signer)), |it| find(it.parent)).take(keys.len()).collect();
        let may_pay = |operation| lineage.iter().all(|it| !it.paused && it.key.permissions.contains(&operation));
        let is_able = !lineage.is_empty() && (may_pay(Operation::Transfer) || may_pay(Operation::Hold));
        let spendable = |Allocation { asset, amount }| {
            let by_keys = lineage.iter().filter_map(|key| left_to(key, &asset));
            let least = by_keys.chain(least_left(&wallet_limits, &asset)).fold(amount, Amount::min);
            Allocation { amount: if is_able { least } else { Amount::ZERO }, asset }
        };
        Ok(balances.into_iter().map(spendable).collect())
    }
}

/// `None` if nothing of the key's own bounds it.
fn left_to(KeyDetails { key, .. }: &KeyDetails, asset: &Symbol) -> Option<Amount> {
    (!key.unrestricted).then(|| least_left(&key.allowances, asset).unwrap_or(Amount::ZERO))
}

fn least_left(limits: &[AllowanceInfo], asset: &Symbol) -> Option<Amount> {
    limits.iter().filter(|limit| limit.asset == *asset).map(|limit| limit.remaining).min()
}
