//! The commands that send a transaction to the chain, or list what is on its way there.

pub(super) mod deposit;
pub(super) mod withdraw;

use anyhow::{Context, Result, ensure};
use valetkey_chain::{Node, NodeUrl, Vault};
use valetkey_protocol::{
    Address, Asset, Reason,
    methods::{ChainInfo, Reserves},
};

use crate::variables;

const CHAIN_URL: &str = "VALETKEY_CHAIN_URL";

/// One backed asset as a broker describes it, and as the user's own node has confirmed it.
struct Site {
    node: Node,
    vault: Vault,
    vault_address: Address,
    chain_id: u64,
    reserves: Reserves,
}

impl Site {
    /// `url` is parsed here, because clap would repeat a malformed value, API key and all.
    async fn confirm(url: &str, chain: ChainInfo, asset: &str) -> Result<Self> {
        let parsed = url.parse::<NodeUrl>().map_err(anyhow::Error::msg).context("--chain-url is no good");
        let url = variables::blame(CHAIN_URL, url, parsed)?;
        let reserves = chain.assets.into_iter().find(|it| it.asset == asset.into());
        let Some((vault_address, reserves)) = chain.vault.zip(reserves) else {
            let refusal = Reason::Unsupported.because(format_args!("no vault of this broker's backs {asset:?}"));
            return Err(valetkey_client::Error::from(refusal).into());
        };
        ensure!(reserves.decimals <= Asset::MAX_DECIMALS, "the broker gives {asset} too many decimals");
        let node = Node::new(url)?;
        let mut listed = Asset::new(asset, reserves.decimals);
        listed.token = reserves.token;
        let vault = Vault::new(node.clone(), vault_address, vec![reserves.token]);
        node.check_chain_id(chain.chain_id).await?;
        vault.check().await?;
        node.check_token(&listed).await?;
        Ok(Self { node, vault, vault_address, chain_id: chain.chain_id, reserves })
    }
}
