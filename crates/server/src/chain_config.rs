//! The `[chain]` table.

use std::{ops::RangeInclusive, time::Duration};

use serde::Deserialize;
use valetkey_chain::{Finality, NodeUrl};
use valetkey_ledger::ChainRules;
use valetkey_protocol::{Address, Asset};

/// JavaScript can count this far.
const LARGEST_NUMBER: u64 = (1 << 53) - 1;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ChainConfig {
    /// The chain's id.
    pub id: u64,
    /// A node, by HTTP or HTTPS. It is required, here or in `VALETKEY_CHAIN_RPC_URL`, which overrides the file. No log
    /// or error shows its host, or any part of it that could be a key.
    pub rpc_url: Option<NodeUrl>,
    /// The vault's address. Without one, the chain only checks contract wallets.
    pub vault: Option<Address>,
    /// The block in which the vault was made. It is required with `vault`.
    pub start_block: Option<u64>,
    /// When a block is final: `"finalized"`, `"safe"`, or the number of blocks that must lie on top of it. Default:
    /// `"finalized"`.
    #[serde(default)]
    pub confirmations: Finality,
    /// The pause between two looks at the chain, from 100. After failures, the pause grows to five times this.
    #[serde(default = "default_poll_ms")]
    pub poll_ms: u64,
    /// How long a voucher can be redeemed, from 2 to 86400.
    #[serde(default = "default_voucher_ttl_secs")]
    pub voucher_ttl_secs: u64,
    /// If the final block is older than this, the node has stalled, and the status is `behind`. 0 turns the check off,
    /// for a local chain that makes no blocks while it is idle.
    #[serde(default = "default_max_final_age_secs")]
    pub max_final_age_secs: u64,
}

fn default_poll_ms() -> u64 {
    2000
}

fn default_voucher_ttl_secs() -> u64 {
    3600
}

fn default_max_final_age_secs() -> u64 {
    7200
}

impl ChainConfig {
    /// A chain with no vault.
    pub fn new(id: u64, rpc_url: NodeUrl) -> Self {
        Self {
            id,
            rpc_url: Some(rpc_url),
            vault: None,
            start_block: None,
            confirmations: Finality::default(),
            poll_ms: default_poll_ms(),
            voucher_ttl_secs: default_voucher_ttl_secs(),
            max_final_age_secs: default_max_final_age_secs(),
        }
    }

    /// Whether a final block of this `age` shows that the node has stopped following the chain.
    pub fn is_too_old(&self, age: Duration) -> bool {
        self.max_final_age_secs != 0 && age.as_secs() > self.max_final_age_secs
    }

    pub fn node_url(&self) -> Result<&NodeUrl, &'static str> {
        self.rpc_url.as_ref().ok_or("chain.rpc_url is missing; set it, or VALETKEY_CHAIN_RPC_URL")
    }

    /// They lack the vault key.
    pub fn rules(&self) -> ChainRules {
        let mut rules = ChainRules::new(self.id);
        rules.vault = self.vault;
        rules.start_block = self.start_block.unwrap_or_default();
        rules.voucher_ttl = Duration::from_secs(self.voucher_ttl_secs);
        rules
    }

    pub(crate) fn validate(&self, assets: &[Asset]) -> Result<(), String> {
        self.node_url()?;
        within("id", self.id, 1..=LARGEST_NUMBER)?;
        within("start_block", self.start_block.unwrap_or_default(), 0..=LARGEST_NUMBER)?;
        within("poll_ms", self.poll_ms, 100..=86_400_000)?;
        within("voucher_ttl_secs", self.voucher_ttl_secs, 2..=86_400)?;
        match (self.vault, self.start_block) {
            (Some(_), None) => {
                return Err("chain.start_block is missing; it is the block in which the vault was made".into());
            }
            (None, Some(_)) => return Err("chain.start_block is set, but chain.vault is missing".into()),
            (Some(Address::ZERO), _) => return Err("chain.vault is the zero address".into()),
            _ => {}
        }
        let rules = self.rules();
        let backed: Vec<_> = assets.iter().filter(|asset| self.vault.is_some() && rules.can_back(asset)).collect();
        for (position, Asset { symbol, token, .. }) in backed.iter().enumerate() {
            if let Some(rival) = backed[..position].iter().find(|earlier| earlier.token == *token) {
                return Err(format!(
                    "{} and {symbol} both have the token {token}; one token backs one asset",
                    rival.symbol
                ));
            }
        }
        Ok(())
    }
}

fn within(name: &str, value: u64, range: RangeInclusive<u64>) -> Result<(), String> {
    let complaint = || format!("chain.{name} is {value}; it must be from {} to {}", range.start(), range.end());
    if range.contains(&value) { Ok(()) } else { Err(complaint()) }
}
