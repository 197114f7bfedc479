use std::{fmt, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use valetkey_protocol::{Amount, wire::Context};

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
    /// Credited in every asset at a wallet's first login.
    pub faucet: Option<Amount>,
    pub hooks: Vec<Arc<dyn LedgerHook>>,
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
        }
    }
}

impl fmt::Debug for Rules {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Rules").field("context", &self.context).finish_non_exhaustive()
    }
}
