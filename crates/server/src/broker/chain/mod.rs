//! The broker's side of the chain. The writer never waits for the node, and neither does a payment by a session key.

mod contract_wallets;
mod lapses;
mod methods;
mod report;
mod vault_state;
mod watcher;

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quick_cache::sync::Cache;
use tokio::{
    sync::{Semaphore, watch},
    time::{timeout, timeout_at},
};
use valetkey_chain::{Error, Node, TooShallow, Vault};
use valetkey_ledger::{Rules, Sighting, internal::FoundShortfall};
use valetkey_protocol::{Address, Asset, Timestamp, chain::Cap};

use self::vault_state::LatestVaultState;
use crate::ChainConfig;

/// How long a start waits for the node's verdict on the configuration. If there is none, the watcher asks again.
const PATIENCE_AT_START: Duration = Duration::from_secs(3);
/// A poll that is this much overdue has met a node that hangs, or has far to read.
const LONGEST_POLL: Duration = Duration::from_secs(10);
/// How long a withdrawal waits for the vault's state, and how old that may be at most.
const PATIENCE_FOR_THE_VAULT: Duration = Duration::from_secs(5);
const OLDEST_VAULT_STATE: Duration = Duration::from_secs(10);
const QUESTIONS_AT_ONCE: usize = 8;
const SETTLED_PAIRS: usize = 100_000;

#[derive(Debug)]
pub(crate) struct ChainAccess {
    pub(crate) settings: ChainConfig,
    node: Node,
    vault: Option<Vault>,
    backed: Vec<Asset>,
    /// Whether the node confirmed the configuration during the start.
    was_confirmed: bool,
    view: Mutex<View>,
    vault_state: LatestVaultState,
    /// The one at which the reading stands.
    shortfall: watch::Sender<Option<FoundShortfall>>,
    /// Wallets, each with a signer of whom no node will ever be asked. It spares a key's payment a read of the store.
    settled_signers: Cache<(Address, Address), ()>,
    /// Bounds the questions to contract wallets that are under way.
    wallet_questions: Semaphore,
}

/// What this broker knows beyond the ledger.
#[derive(Debug, Default)]
struct View {
    /// Whether the node has confirmed the configuration, and the ledger has recorded it.
    is_adopted: bool,
    /// When the last poll found nothing left to read. `None` if it did, or failed.
    caught_up_at: Option<Instant>,
    /// That of the last final block that the node gave.
    final_time: Option<Timestamp>,
    /// That of the last final block that has been read.
    read_to: Timestamp,
}

impl ChainAccess {
    /// Fails only if the node answers, and contradicts the configuration.
    pub(crate) async fn open(settings: &ChainConfig, rules: &Rules) -> Result<Self, Error> {
        let node = Node::new(settings.node_url().map_err(|it| Error::Misconfigured(it.into()))?.clone())?;
        let backed: Vec<_> = rules.backed_assets().cloned().collect();
        let tokens = backed.iter().map(|asset| asset.token).collect();
        let vault = settings.vault.map(|address| Vault::new(node.clone(), address, tokens));
        let access = Self {
            settings: settings.clone(),
            node,
            vault,
            backed,
            was_confirmed: false,
            view: Mutex::default(),
            vault_state: LatestVaultState::default(),
            shortfall: watch::Sender::new(None),
            settled_signers: Cache::new(SETTLED_PAIRS),
            wallet_questions: Semaphore::new(QUESTIONS_AT_ONCE),
        };
        let deadline = tokio::time::Instant::now() + PATIENCE_AT_START;
        let was_confirmed = match timeout_at(deadline, access.confirm()).await {
            Ok(Err(error @ Error::Misconfigured(_))) => return Err(error),
            verdict => verdict == Ok(Ok(())),
        };
        // It is no reason to refuse the start: payments need no node.
        if was_confirmed && let Ok(Some(too_shallow)) = timeout_at(deadline, access.too_shallow()).await {
            tracing::error!("no deposit can be credited: {too_shallow}");
        }
        Ok(Self { was_confirmed, ..access })
    }

    async fn too_shallow(&self) -> Option<TooShallow> {
        self.node.too_shallow(self.backed.first()?.token, self.settings.confirmations).await.ok()?
    }

    async fn confirm(&self) -> Result<(), Error> {
        self.node.check_chain_id(self.settings.id).await?;
        if let Some(vault) = &self.vault {
            vault.check().await?;
            let latest = self.node.latest_block().await?.number;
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

    /// The age of the last final block that the node gave.
    pub(crate) fn final_age(&self, now: Timestamp) -> Option<Duration> {
        self.view.lock().final_time.map(|time| now.since(time))
    }

    fn has_caught_up(&self, now: Timestamp) -> bool {
        let is_recent = |at: Instant| at.elapsed() < self.poll_interval() + LONGEST_POLL;
        let caught_up_at = self.view.lock().caught_up_at;
        caught_up_at.is_some_and(is_recent)
            && !self.node.is_held_up()
            && !self.final_age(now).is_some_and(|age| self.settings.is_too_old(age))
    }

    /// `None` unless the broker has caught up, and the node says how the vault stands.
    async fn sighting(&self, rules: &Rules, now: Timestamp) -> Option<Sighting> {
        let vault = self.vault.as_ref().filter(|_| self.has_caught_up(now))?;
        let state = self.vault_state.within(self.poll_interval().min(OLDEST_VAULT_STATE), vault, rules);
        let state = timeout(PATIENCE_FOR_THE_VAULT, state).await.ok()?.ok()?;
        Some(Sighting::new(self.view.lock().read_to, state))
    }

    /// As they were last seen.
    pub(crate) fn caps(&self) -> Vec<Cap> {
        self.vault_state.caps()
    }
}
