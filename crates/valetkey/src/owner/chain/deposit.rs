use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde_json::json;
use valetkey_client::Error;
use valetkey_protocol::{
    Amount, Asset, Reason, Sign,
    chain::format_units,
    methods::{ChainStatus, Reserves},
};

use super::{CHAIN_URL, Site};
use crate::{owner::connection::Connection, sending::Sender, values::amount};

#[derive(Args)]
pub(crate) struct Deposit {
    #[arg(value_parser = amount)]
    amount: Amount,
    asset: String,
    /// A node of the broker's chain
    #[arg(long, env = CHAIN_URL, hide_env_values = true, value_name = "URL")]
    chain_url: String,
    #[command(flatten)]
    connection: Connection,
}

impl Deposit {
    pub(crate) async fn run(self) -> Result<()> {
        let (amount, (agent, key)) = (self.amount, self.connection.open_with_key().await?);
        let (wallet, sender) = (agent.wallet(), key.address());
        let by_a_key = "a deposit is credited to its sender, so the wallet itself must send it, and not a session key";
        ensure!(sender == wallet, "{by_a_key}");
        // The broker refuses this to a session key that has not named its wallet.
        match agent.balances().await {
            Err(error) if error.reason() == Some(Reason::InvalidParams) => return Err(error).context(by_a_key),
            read => drop(read?),
        }
        let chain = agent.client().chain().await?;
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
        let sent = Sender { node: &node, chain_id, key: &key, output };
        let (hash, receipt) = sent.send(Some(token), &vault.deposit_call(units)).await?;
        let block = receipt.block;
        let deposit = json!({ "wallet": wallet, "asset": asset, "amount": amount, "tx_hash": hash, "block": block });
        let words =
            format!("Sent {amount} {asset} to the vault in {hash}. {wallet} is credited once block {block} is final.");
        output.show_done(&deposit, &words);
        Ok(())
    }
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
