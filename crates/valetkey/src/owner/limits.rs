//! The wallet's limits over all of its keys.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use valetkey_protocol::{
    Allowance, Symbol,
    methods::{AllowanceInfo, GetAssets, SetWalletLimits},
};

use super::connection::Connection;
use crate::{
    display::{
        Column, table,
        terms::{self, as_granted, caps_the_total},
    },
    values::allowance,
};

#[derive(Args)]
pub(crate) struct Limits {
    /// Set a limit, such as usdc=1000/day; repeat it to stack them. These take the place of all the earlier ones
    #[arg(long, value_name = "ASSET=LIMIT", value_parser = allowance)]
    allow: Vec<Allowance>,
    /// Lift the limits, and forget what they have counted
    #[arg(long, conflicts_with = "allow")]
    none: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Limits {
    pub(super) async fn run(self) -> Result<()> {
        let agent = self.connection.open().await?;
        let assets = agent.client().call(&GetAssets::default()).await?.assets;
        let earlier = agent.wallet_limits().await?;
        let limits = match (self.none, self.allow.is_empty()) {
            (true, _) => agent.set_wallet_limits(&SetWalletLimits::none()).await?,
            (false, true) => earlier.clone(),
            (false, false) => {
                let mut limits = SetWalletLimits::new();
                limits.allowances = Some(self.allow);
                agent.set_wallet_limits(&limits).await?
            }
        };

        let is_capped =
            |asset: &Symbol| limits.iter().any(|it| it.asset == *asset && caps_the_total(it.period.as_ref()));
        let uncapped: Vec<_> = assets.iter().map(|it| &it.symbol).filter(|asset| !is_capped(asset)).collect();
        let stretch = |it: &AllowanceInfo| (it.asset.clone(), it.period.as_ref().map(|period| period.window()));
        let dropped = earlier.iter().filter(|old| !limits.iter().any(|new| stretch(new) == stretch(old)));
        self.connection.output.show(&json!({ "wallet_limits": limits, "uncapped": uncapped }), || {
            let mut lines = vec![describe(&limits)];
            lines.extend(dropped.map(|it| format!("Dropped: the limit {}", terms::limit(it))));
            if let (false, false) = (limits.is_empty(), uncapped.is_empty()) {
                let names: Vec<_> = uncapped.iter().map(|asset| asset.as_str()).collect();
                lines.push(format!(
                    "There is no cap on the total in {}: each key has only its own limits.",
                    names.join(", ")
                ));
            }
            lines.join("\n")
        })
    }
}

fn describe(limits: &[AllowanceInfo]) -> String {
    if limits.is_empty() {
        return "The wallet has no cap over all of its keys: each has only its own limits.".into();
    }
    let row = |it: &AllowanceInfo| {
        [it.asset.to_string(), as_granted(it).amount, it.used.to_string(), it.remaining.to_string()]
    };
    let [limit, used, left] = ["ALL KEYS TOGETHER", "USED", "LEFT"].map(Column::Wrapped);
    table([Column::Whole("ASSET"), limit, used, left], limits.iter().map(row))
}
