//! How far the chain has been read, and what was found there.

use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Address, Asset, Digest, Symbol, Timestamp, U256,
    chain::{Block, Redemption, Shortfall, Sums},
};

use crate::Rules;

/// The ledger's one chain, as a node has confirmed it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Chain {
    pub id: u64,
    pub vault: Option<Address>,
    pub assets: Vec<BackedAsset>,
    /// The last block recorded, and when that was.
    pub reached: Option<Block>,
    pub reached_at: Timestamp,
    /// While earlier blocks are read again, the next of them. `reached` and the sums stand until it is caught up with.
    pub reread_from: Option<u64>,
    /// The first block that a rescan has to read, wherever the operator starts it: one that may have been replaced, or
    /// that has yet to be read for an asset.
    pub unread_from: Option<u64>,
    /// Some earlier blocks that were recorded, oldest first. They bound how deep a reorganisation has gone.
    pub anchors: Vec<Block>,
    /// Whether the operator has accepted, by a rescan, that `reached` may have another hash by now.
    pub is_rescan: bool,
    /// Why nothing more is read.
    pub stopped: Option<String>,
    /// Pending withdrawals whose voucher's id was redeemed with other terms.
    pub spoilt: Vec<u64>,
    /// The entry that last changed this. What a broker has read counts only if it began from the same revision.
    pub revision: u64,
    /// The last block of each crowded run of blocks of which only a part has been recorded. Until those are reached, the
    /// sums are behind the balances. Each must still stand, as `reached` must.
    #[serde(default)]
    pub midway_to: Vec<Block>,
    /// The falls in the vault's balance that the operator has accepted.
    #[serde(default)]
    pub shortfalls: Vec<Shortfall>,
    /// The last recorded block that may have been replaced. Only a transaction from there or before can be in another now.
    #[serde(default)]
    pub replaced_to: Option<u64>,
    /// The block before `reread_from`, once it has been read again. A pruned node could not give the sums there.
    #[serde(default)]
    pub reread_to: Option<Waypoint>,
}

/// A block, and the vault's sums at its end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Waypoint {
    pub block: Block,
    pub sums: Vec<Sums>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BackedAsset {
    pub symbol: Symbol,
    pub decimals: u8,
    /// At the last block recorded.
    pub sums: Sums,
}

/// How far a [`Chain`] has been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// No block has been recorded.
    Unread,
    /// Reading goes on after this block.
    Following(Block),
    /// Earlier blocks are being read again, and the last one recorded must still stand.
    Rereading { from: u64, reached: Block },
    /// Earlier blocks are being read again, and the operator has accepted that some were replaced.
    Rescanning { from: u64 },
}

impl Progress {
    pub fn of(chain: &Chain) -> Self {
        match (chain.reached, chain.reread_from) {
            (None, _) => Self::Unread,
            (Some(reached), None) => Self::Following(reached),
            (Some(_), Some(from)) if chain.is_rescan => Self::Rescanning { from },
            (Some(reached), Some(from)) => Self::Rereading { from, reached },
        }
    }

    /// Whether what is read now was recorded before.
    pub fn is_reading_again(self) -> bool {
        matches!(self, Self::Rereading { .. } | Self::Rescanning { .. })
    }
}

impl BackedAsset {
    pub(crate) fn new(asset: &Asset) -> Self {
        let sums = Sums::new(asset.token, U256::ZERO, U256::ZERO);
        Self { symbol: asset.symbol.clone(), decimals: asset.decimals, sums }
    }

    fn is(&self, asset: &Asset) -> bool {
        (&self.symbol, self.sums.token, self.decimals) == (&asset.symbol, asset.token, asset.decimals)
    }
}

impl Chain {
    pub fn asset(&self, symbol: &Symbol) -> Option<&BackedAsset> {
        self.assets.iter().find(|asset| asset.symbol == *symbol)
    }

    pub fn sums(&self) -> Vec<Sums> {
        self.assets.iter().map(|asset| asset.sums).collect()
    }

    /// What `rules` change or leave out of this, if anything.
    pub fn conflict(&self, rules: &Rules) -> Option<String> {
        let Self { id, .. } = self;
        let Some(configured) = &rules.chain else {
            return Some(format!("the ledger is on chain {id}, but the configuration has no [chain]"));
        };
        if configured.id != *id {
            return Some(format!("the ledger is on chain {id}, but chain.id is {}", configured.id));
        }
        if let Some(vault) = self.vault.filter(|vault| Some(*vault) != configured.vault) {
            let configured = configured.vault.map_or("left out".into(), |other| other.to_string());
            return Some(format!("the ledger has the vault {vault}, but chain.vault is {configured}"));
        }
        let lost = self.assets.iter().find(|known| !rules.backed_assets().any(|asset| known.is(asset)))?;
        let BackedAsset { symbol, decimals, sums } = lost;
        Some(format!(
            "the ledger backs {symbol} with token = \"{}\", chain_id = {id} and decimals = {decimals}, but assets lists \
             it otherwise or not at all",
            sums.token
        ))
    }

    /// Whether it has all that `rules` name, and nothing else.
    pub fn matches(&self, rules: &Rules) -> bool {
        self.conflict(rules).is_none()
            && rules.chain.as_ref().is_some_and(|configured| configured.vault == self.vault)
            && rules.backed_assets().count() == self.assets.len()
    }

    /// Whether all that the ledger knows lets a broker with these `rules` be up to date.
    pub fn is_current(&self, rules: &Rules) -> bool {
        self.stopped.is_none() && self.reread_from.is_none() && self.midway_to.is_empty() && self.matches(rules)
    }
}

/// An inflow that has been dealt with, and so never is again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Deposit {
    pub tx_hash: Digest,
    pub token: Address,
    pub position: u32,
    /// The transaction that credited it. `None` if it credited nobody.
    pub movement: Option<u64>,
    /// Formats before 4 left it out.
    #[serde(default)]
    pub block: Option<u64>,
}

/// A redemption that paid no pending withdrawal. Its id is used up.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StrayRedemption {
    pub id: Digest,
    pub redemption: Redemption,
}
