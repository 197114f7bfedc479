use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Args, builder::PathBufValueParser};
use serde_json::json;
use valetkey_chain::{Node, Vault};
use valetkey_protocol::{Address, Amount, Sign, Symbol};

use crate::{
    display::Output,
    key_file,
    sending::Sender,
    settings::{self, Settings},
    values::{amount, owned_address},
    variables::OrVariable,
};

#[derive(Args)]
pub(crate) struct Deploy {
    /// The key that pays the gas, and gets no rights [default: VALETKEY_KEY]
    #[arg(long, short, env = "VALETKEY_KEY_FILE", hide_env_values = true, value_name = "FILE")]
    #[arg(value_parser = OrVariable(PathBufValueParser::new()))]
    key_file: Option<PathBuf>,
    /// Who can pause the vault, and set its signer and its caps. It can take all that the vault holds
    #[arg(long, value_name = "ADDRESS", value_parser = owned_address)]
    owner: Address,
    /// The most that the vault pays of an asset in a day, such as usdc=10000; repeat it for each asset
    #[arg(long, required = true, value_name = "ASSET=AMOUNT", value_parser = cap)]
    cap: Vec<(Symbol, Amount)>,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    output: Output,
}

fn cap(text: &str) -> Result<(Symbol, Amount), String> {
    let (asset, cap) = text.split_once('=').ok_or("write it as ASSET=AMOUNT, such as usdc=10000")?;
    Ok((asset.into(), amount(cap)?))
}

impl Deploy {
    pub(crate) async fn run(self) -> Result<()> {
        let config = self.settings.load()?;
        let chain = config.chain.as_ref().context("the configuration has no [chain]; name the file with --config")?;
        let key = key_file::load(self.key_file.as_deref())?;
        let node = Node::new(chain.node_url().map_err(|it| anyhow!(it))?.clone())?;
        node.check_chain_id(chain.id).await?;

        let mut caps = Vec::new();
        for (symbol, cap) in &self.cap {
            let asset = config.assets.iter().find(|asset| asset.symbol == *symbol && chain.rules().can_back(asset));
            let asset =
                asset.with_context(|| format!("assets has no {symbol} with a token and chain_id = {}", chain.id))?;
            ensure!(caps.iter().all(|(token, _)| *token != asset.token), "the token of {symbol} has two caps");
            cap.fit(asset.decimals).map_err(|error| anyhow!("the cap is {cap}; {}", asset.explain(error)))?;
            node.check_token(asset).await?;
            caps.push((asset.token, cap.to_units(asset.decimals).context("the asset has too many decimals")?));
        }
        if let Some(&(token, _)) = caps.first()
            && let Some(too_shallow) = node.too_shallow(token, chain.confirmations).await?
        {
            bail!("no vault was made, since no deposit could be credited: {too_shallow}");
        }
        let (signer, kept_in) = match settings::vault_key()? {
            Some(vault_key) => (vault_key.address(), "VALETKEY_VAULT_KEY".to_owned()),
            None => (config.stored_vault_key()?.address(), config.vault_key_path().display().to_string()),
        };
        ensure!(self.owner != signer, "the owner must not be the vault key, or a thief of that could not be stopped");

        let sender = Sender { node: &node, chain_id: chain.id, key: &key, output: self.output };
        let (hash, receipt) = sender.send(None, &Vault::creation(self.owner, signer, &caps)).await?;
        let vault = receipt.created.with_context(|| format!("the node names no contract for transaction {hash}"))?;
        if !self.output.json {
            remark!("Its signer is {signer}, whose key is in {kept_in}. Add these lines to the table [chain]:");
        }
        let start_block = receipt.block;
        let lines = || format!("vault = \"{vault}\"\nstart_block = {start_block}");
        self.output.show(&json!({ "vault": vault, "start_block": start_block }), lines)
    }
}
