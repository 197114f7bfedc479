//! `get_budget`.

use schemars::JsonSchema;
use serde::Serialize;
use valetkey_client::internal::Bounds;
use valetkey_protocol::{
    Address, Amount, Operation, Power, Scope, Symbol, Timestamp,
    methods::{AllowanceInfo, AssetInfo},
};

use super::session::{Session, Standing, Trouble};

#[derive(Serialize, JsonSchema)]
pub(super) struct Budget {
    /// Those that the key has an allowance for.
    assets: Vec<AssetBudget>,
    /// When the key ends.
    pub(super) expires_at: Timestamp,
    /// A paused key pays nothing until the owner resumes it.
    paused: bool,
    /// Whether request_approval can be used.
    pub(super) may_ask: bool,
    /// The only addresses that can be paid. Absent if any can.
    #[serde(skip_serializing_if = "Option::is_none")]
    recipients: Option<Vec<Address>>,
}

#[derive(Serialize, JsonSchema)]
struct AssetBudget {
    asset: Symbol,
    /// The most that one payment can be now, under every limit and the wallet's balance.
    available: Amount,
    /// How many decimal places an amount may have.
    decimals: u8,
    limits: Vec<Limit>,
}

#[derive(Serialize, JsonSchema)]
struct Limit {
    of: Level,
    #[serde(flatten)]
    info: AllowanceInfo,
}

/// Whose limit it is. Other keys share an ancestor's and the wallet's.
#[derive(Clone, Copy, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Level {
    Key,
    Ancestor,
    Wallet,
}

impl Budget {
    pub(super) fn available(&self, asset: &Symbol) -> Amount {
        self.assets.iter().find(|it| it.asset == *asset).map_or(Amount::ZERO, |it| it.available)
    }
}

pub(super) async fn get(session: &Session) -> Result<Budget, Trouble> {
    let Standing { bounds, assets } = session.look_safely().await?;
    let balances = session.agent().await?.balances().await?;
    let can_pay = !bounds.is_paused() && bounds.allows(Operation::Transfer);
    let budget_in = |AssetInfo { symbol: asset, decimals, .. }| {
        let balance = balances.iter().find(|it| it.asset == asset).filter(|_| can_pay);
        let available = balance.map_or(Amount::ZERO, |balance| bounds.room(&asset, balance.amount));
        AssetBudget { available, decimals, limits: limits_on(&asset, &bounds), asset }
    };
    Ok(Budget {
        assets: assets.into_iter().filter(|it| bounds.admits(&it.symbol)).map(budget_in).collect(),
        expires_at: bounds.key.key.expires_at,
        paused: bounds.is_paused(),
        may_ask: bounds.has(Power::Ask),
        recipients: recipients(&bounds),
    })
}

fn limits_on(asset: &Symbol, bounds: &Bounds) -> Vec<Limit> {
    let mut levels = vec![(Level::Key, &bounds.key.key.allowances)];
    levels.extend(bounds.ancestors.iter().map(|it| (Level::Ancestor, &it.key.allowances)));
    levels.push((Level::Wallet, &bounds.wallet_limits));
    let limits = levels.into_iter().flat_map(|(of, limits)| limits.iter().map(move |info| (of, info)));
    limits.filter(|(_, info)| info.asset == *asset).map(|(of, info)| Limit { of, info: info.clone() }).collect()
}

fn recipients(bounds: &Bounds) -> Option<Vec<Address>> {
    let lists = bounds.lineage().map(|it| Scope::parse(&it.key.scope).unwrap_or_default().recipients());
    let in_both =
        |ours: Vec<Address>, theirs: Vec<Address>| ours.into_iter().filter(|it| theirs.contains(it)).collect();
    lists.filter(|list| !list.is_empty()).reduce(in_both)
}
