//! The key's link to its broker, which may be away at any time.

use std::time::Duration;

use tokio::sync::{OnceCell, watch};
use valetkey_client::{Agent, Error, internal::Bounds};
use valetkey_protocol::{
    Address, Power, Reason, SecretKey, Symbol,
    methods::{AssetInfo, GetAssets},
};

use crate::owner::connection::Connection;

/// Enough for a broker to restart.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Session {
    connection: Connection,
    wallet: Address,
    key: SecretKey,
    /// It is never replaced, since it remembers which tries at a payment got no answer.
    agent: OnceCell<Agent>,
    /// As of the last look.
    may_ask: watch::Sender<bool>,
}

/// What the broker says of the key now.
pub(super) struct Standing {
    pub(super) bounds: Bounds,
    pub(super) assets: Vec<AssetInfo>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Trouble {
    #[error(transparent)]
    Broker(#[from] Error),
    #[error(
        "this key would sign as the wallet itself, which no limit binds; give the agent a session key from \
         `valetkey grant --new-key`, or if this is one, name its wallet with --wallet"
    )]
    WalletsOwnKey,
    #[error(
        "this key could drain the wallet, since no total and no window bounds what it pays in {0}; \
         add a limit, as in `valetkey renew KEY --allow {0}=20/day`"
    )]
    CanDrain(Symbol),
}

impl Session {
    pub(super) fn new(connection: Connection, wallet: Address, key: SecretKey) -> Self {
        Self { connection, wallet, key, agent: OnceCell::new(), may_ask: watch::Sender::new(false) }
    }

    pub(super) fn may_ask(&self) -> watch::Receiver<bool> {
        self.may_ask.subscribe()
    }

    pub(super) async fn agent(&self) -> Result<&Agent, Error> {
        self.agent.get_or_try_init(|| self.connection.dial(self.wallet, &self.key, PATIENCE)).await
    }

    pub(super) async fn look(&self) -> Result<Bounds, Trouble> {
        let agent = self.agent().await?;
        let bounds = match Bounds::of(agent).await {
            // The broker has require_login, and the token has ended.
            Err(error) if error.reason() == Some(Reason::Unauthenticated) => {
                valetkey_client::internal::keep_token(
                    agent.client(),
                    self.connection.token(self.wallet, &self.key).await?,
                );
                Bounds::of(agent).await
            }
            read => read,
        };
        let bounds = bounds?.ok_or(Trouble::WalletsOwnKey)?;
        let may_ask = bounds.has(Power::Ask);
        self.may_ask.send_if_modified(|before| std::mem::replace(before, may_ask) != may_ask);
        Ok(bounds)
    }

    /// Refuses a key that could drain the wallet. The owner can widen a key at any time, so each payment looks anew.
    pub(super) async fn look_safely(&self) -> Result<Standing, Trouble> {
        let bounds = self.look().await?;
        let assets = self.agent().await?.client().call(&GetAssets::default()).await?.assets;
        match assets.iter().find(|asset| bounds.can_drain(&asset.symbol)) {
            Some(asset) => Err(Trouble::CanDrain(asset.symbol.clone())),
            None => Ok(Standing { bounds, assets }),
        }
    }
}
