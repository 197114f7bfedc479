use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use clap::Args;
use valetkey_client::{Agent, Client, log_in_with_nonce};
use valetkey_protocol::{Address, Reason, SecretKey, Sign};

use super::{key_file, output::Output};

const PATIENCE: Duration = Duration::from_secs(15);

/// Which broker to ask, and as whom.
#[derive(Args)]
pub(crate) struct Connection {
    /// The broker
    #[arg(long, env = "VALETKEY_URL", default_value = "ws://127.0.0.1:8000")]
    url: String,
    /// The key to sign with: plain hex, or a keystore with its password in VALETKEY_KEY_PASSWORD [default: VALETKEY_KEY]
    #[arg(long, short, env = "VALETKEY_KEY_FILE", hide_env_values = true, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The wallet that a session key acts for [default: the one in FILE.wallet, or else the key's own]
    #[arg(long, env = "VALETKEY_WALLET", value_name = "ADDRESS")]
    wallet: Option<Address>,
    #[command(flatten)]
    pub(super) output: Output,
}

impl Connection {
    pub(super) async fn open(&self) -> Result<Agent> {
        self.open_with_key().await.map(|(agent, _)| agent)
    }

    /// With the key, for a command that also signs for a chain.
    pub(super) async fn open_with_key(&self) -> Result<(Agent, SecretKey)> {
        let key = key_file::load(self.key_file.as_deref())?;
        let noted = self.key_file.as_deref().map(key_file::noted_wallet).transpose()?.flatten();
        let (wallet, origin) =
            (self.wallet.or(noted).unwrap_or_else(|| key.address()), crate::settings::socket_origin(&self.url));
        let url = format!("{origin}/rpc");
        let client = match Client::connect(&url).await {
            // The broker has require_login.
            Err(error) if error.reason() == Some(Reason::Unauthenticated) => {
                let login = log_in_with_nonce(&origin.replacen("ws", "http", 1), &key, Some(wallet)).await?;
                Client::connect_with_token(&url, &login.session.jwt_token.unwrap_or_default()).await?
            }
            connected => connected?,
        };
        Ok((client.with_patience(PATIENCE).acting_for(wallet, key.clone()), key))
    }
}
