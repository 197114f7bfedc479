//! The broker's side of the chain. The writer never waits for the node, and neither does a payment by a session key.

mod contract_wallets;
mod methods;
mod report;
mod watcher;

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use valetkey_chain::{Error, Finality, Node, Vault};
use valetkey_ledger::{Rules, Sighting};
use valetkey_protocol::{Asset, chain::Cap};

use self::contract_wallets::ContractWallets;
use crate::ChainConfig;

/// How long a start waits for the node's verdict on the configuration. If there is none, the watcher asks again.
const PATIENCE_AT_START: Duration = Duration::from_secs(3);
/// A poll that is this much overdue has met a node that hangs, or has far to read.
const LONGEST_POLL: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct ChainLink {
    pub(crate) settings: ChainConfig,
    node: Node,
    vault: Option<Vault>,
    backed: Vec<Asset>,
    /// Whether the node confirmed the configuration during the start.
    was_confirmed: bool,
    view: Mutex<View>,
    wallets: ContractWallets,
}

/// What this broker knows beyond the ledger.
#[derive(Debug, Default)]
struct View {
    /// Whether the node has confirmed the configuration, and the ledger has recorded it.
    is_adopted: bool,
    /// When the last poll found nothing left to read. `None` if it did, or failed.
    caught_up_at: Option<Instant>,
    /// What the last poll that reached the vault saw.
    sighting: Option<Sighting>,
}

impl ChainLink {
    /// Fails only if the node answers, and contradicts the configuration.
    pub(crate) async fn open(settings: &ChainConfig, rules: &Rules) -> Result<Self, Error> {
        let node = Node::new(settings.node_url().map_err(|it| Error::Misconfigured(it.into()))?.clone())?;
        let backed: Vec<_> = rules.backed_assets().cloned().collect();
        let tokens = backed.iter().map(|asset| asset.token).collect();
        let vault = settings.vault.map(|address| Vault::new(node.clone(), address, tokens));
        let (settings, view, wallets) = (settings.clone(), Mutex::default(), ContractWallets::new());
        let link = Self { settings, node, vault, backed, was_confirmed: false, view, wallets };
        match tokio::time::timeout(PATIENCE_AT_START, link.confirm()).await {
            Ok(Err(error @ Error::Misconfigured(_))) => Err(error),
            verdict => Ok(Self { was_confirmed: verdict == Ok(Ok(())), ..link }),
        }
    }

    async fn confirm(&self) -> Result<(), Error> {
        self.node.check_chain_id(self.settings.id).await?;
        if let Some(vault) = &self.vault {
            vault.check().await?;
            let latest = self.node.final_block(Finality::Depth(0)).await?.map_or(0, |block| block.number);
            if let Some(first) = self.settings.start_block.filter(|first| *first > latest + 1) {
                let complaint = format!("start_block is {first}, but the vault exists already, at block {latest}");
                return Err(Error::Misconfigured(complaint));
            }
        }
        futures_util::future::try_join_all(self.backed.iter().map(|asset| self.node.check_token(asset))).await.map(drop)
    }

    fn poll_interval(&self) -> Duration {
        Duration::from_millis(self.settings.poll_ms)
    }

    fn has_caught_up(&self) -> bool {
        self.view.lock().caught_up_at.is_some_and(|at| at.elapsed() < self.poll_interval() + LONGEST_POLL)
    }

    /// `None` unless the broker has caught up.
    fn sighting(&self) -> Option<Sighting> {
        self.has_caught_up().then(|| self.view.lock().sighting.clone()).flatten()
    }

    /// As they were last seen.
    pub(crate) fn caps(&self) -> Vec<Cap> {
        self.view.lock().sighting.as_ref().map(|sighting| sighting.vault.caps.clone()).unwrap_or_default()
    }
}
