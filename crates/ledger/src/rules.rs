use std::{fmt, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Amount, Asset, Bookkeeper, SecretKey, Sign, wire::Context};

use crate::LedgerHook;

/// What a policy with no allowances grants.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EmptyAllowances {
    #[default]
    Unrestricted,
    /// Nothing, unless the application is `clearnode`.
    Deny,
}

/// Who may log in and sign changes. Anyone can be paid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Registration {
    #[default]
    Open,
    /// Only members.
    Invite,
}

/// The operator's choices about the chain.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChainRules {
    pub id: u64,
    pub vault: Option<Address>,
    /// No block before this is read.
    pub start_block: u64,
    pub voucher_ttl: Duration,
    /// Signs a voucher whenever a pending withdrawal is read.
    pub vault_key: Option<SecretKey>,
}

impl ChainRules {
    pub fn new(id: u64) -> Self {
        Self { id, vault: None, start_block: 0, voucher_ttl: Duration::from_hours(1), vault_key: None }
    }

    /// Whether a vault on this chain backs `asset`, or would if there were one.
    pub fn can_back(&self, asset: &Asset) -> bool {
        asset.ledger == Bookkeeper::Broker && asset.chain_id == self.id && asset.token != Address::ZERO
    }
}

/// The operator's choices that bear on a decision.
#[derive(Clone)]
#[non_exhaustive]
pub struct Rules {
    pub context: Context,
    /// How far a signed request's timestamp may be from now, either way.
    pub request_window: Duration,
    pub empty_allowances: EmptyAllowances,
    /// Whether a policy for a key is refused unless it has an allowance.
    pub require_allowances: bool,
    pub enforce_scope: bool,
    pub registration: Registration,
    /// Whether anyone may read any account.
    pub public_ledger: bool,
    /// Credited in every asset that is not backed, at a wallet's first login.
    pub faucet: Option<Amount>,
    pub hooks: Vec<Arc<dyn LedgerHook>>,
    pub chain: Option<ChainRules>,
}

impl Rules {
    pub fn new(context: Context) -> Self {
        Self {
            context,
            request_window: Duration::from_secs(60),
            empty_allowances: EmptyAllowances::default(),
            require_allowances: false,
            enforce_scope: true,
            registration: Registration::default(),
            public_ledger: false,
            faucet: None,
            hooks: Vec::new(),
            chain: None,
        }
    }

    pub fn backed_assets(&self) -> impl Iterator<Item = &Asset> {
        let chain = self.chain.as_ref().filter(|chain| chain.vault.is_some());
        self.context.assets.iter().filter(move |asset| chain.is_some_and(|chain| chain.can_back(asset)))
    }

    pub fn vault_key(&self) -> Option<&dyn Sign> {
        Some(self.chain.as_ref()?.vault_key.as_ref()?)
    }
}

impl fmt::Debug for Rules {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Rules").field("context", &self.context).finish_non_exhaustive()
    }
}
