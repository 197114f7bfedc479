use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, builder::StringValueParser};
use serde_json::json;
use valetkey_client::{Client, Error};
use valetkey_protocol::{
    Amount, Asset, Reason, Sign,
    chain::format_units,
    methods::{ChainInfo, ChainStatus, Reserves},
};

use super::{CHAIN_URL, Site};
use crate::{owner::connection::Connection, sending::Sender, values::amount, variables::OrVariable};

/// A sound broker is behind for a moment when it starts, or when a call to its node fails.
const PATIENCE_WHILE_BEHIND: Duration = Duration::from_secs(2);

#[derive(Args)]
pub(crate) struct Deposit {
    #[arg(value_parser = amount)]
    amount: Amount,
    asset: String,
    /// A node of the broker's chain
    #[arg(long, env = CHAIN_URL, hide_env_values = true, value_name = "URL")]
    #[arg(value_parser = OrVariable(StringValueParser::new()))]
    chain_url: String,
    /// Send it even while the broker is behind the chain, or the vault is paused
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Deposit {
    pub(crate) async fn run(self) -> Result<()> {
        let amount = self.amount;
        let (agent, key) = self.connection.open_with_key().await?;
        let wallet = agent.wallet();
        let sender = key.address();
        let by_a_key = "a deposit is credited to its sender, so the wallet itself must send it, and not a session key";
        ensure!(sender == wallet, "{by_a_key}");
        // The broker refuses this to a session key that has not named its wallet.
        match agent.balances().await {
            Err(error) if error.reason() == Some(Reason::InvalidParams) => return Err(error).context(by_a_key),
            read => drop(read?),
        }
        let chain = chain_once_settled(agent.client()).await?;
        let status = chain.status;
        let Site { node, vault, chain_id, reserves, .. } = Site::confirm(&self.chain_url, chain, &self.asset).await?;
        check_withdrawable(status, &reserves).map_err(Error::from)?;

        let Reserves { asset, token, decimals, .. } = reserves;
        if let Err(error) = amount.fit(decimals) {
            bail!("cannot deposit {amount}: {}", Asset::new(asset.as_str(), decimals).explain(error));
        }
        let units =
            amount.to_units(decimals).filter(|it| !it.is_zero()).context("the amount must be more than zero")?;
        let owned = node.balance(token, sender).await?;
        ensure!(owned >= units, "{sender} has only {} {asset} on the chain", format_units(owned, decimals));

        let output = self.connection.output;
        let drawback = drawback(status, vault.state().await?.is_paused);
        match &drawback {
            Some(drawback) if !self.force => {
                let hint = format_args!("{drawback}. Nothing was sent; add --force to send it all the same");
                return Err(Error::from(Reason::Unavailable.because(hint)).into());
            }
            Some(drawback) if !output.json => remark!("Warning: {drawback}."),
            _ => {}
        }
        let sent = Sender { node: &node, chain_id, key: &key, output };
        let (hash, receipt) = sent.send(Some(token), &vault.deposit_call(units)).await?;
        let block = receipt.block;
        let deposit = json!({ "wallet": wallet, "asset": asset, "amount": amount, "tx_hash": hash, "block": block });
        let caught_up = if status == ChainStatus::Behind { " and the broker has caught up" } else { "" };
        let credit = format!("{wallet} is credited once block {block} is final{caught_up}.");
        output.show_done(&deposit, &format!("Sent {amount} {asset} to the vault in {hash}. {credit}"));
        Ok(())
    }
}

async fn chain_once_settled(client: &Client) -> Result<ChainInfo> {
    let began = Instant::now();
    loop {
        let chain = client.chain().await?;
        if chain.status != ChainStatus::Behind || began.elapsed() >= PATIENCE_WHILE_BEHIND {
            return Ok(chain);
        }
        tokio::time::sleep(PATIENCE_WHILE_BEHIND / 10).await;
    }
}

fn drawback(status: ChainStatus, is_paused: bool) -> Option<String> {
    let behind = "the broker is behind the chain, so it credits nothing until it has caught up";
    let paused = "the vault is paused, so nobody can withdraw until its owner lifts that";
    let drawbacks = [(status == ChainStatus::Behind).then_some(behind), is_paused.then_some(paused)];
    Some(drawbacks.into_iter().flatten().collect::<Vec<_>>().join("; and ")).filter(|words| !words.is_empty())
}

fn check_withdrawable(status: ChainStatus, reserves: &Reserves) -> valetkey_protocol::Result<()> {
    let Reserves { asset, owed, held, .. } = reserves;
    if reserves.is_short() {
        let hint =
            format_args!("the vault holds {held} {asset} and {owed} is owed, so nobody could withdraw a deposit");
        return Err(Reason::ReservesShort.because(hint));
    }
    if status == ChainStatus::Stopped {
        return Err(Reason::Unavailable.because("the broker has stopped reading the chain, and would credit nothing"));
    }
    Ok(())
}
