use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use clap::{
    Args,
    builder::{PathBufValueParser, StringValueParser},
};
use valetkey_client::{Agent, Client, Error, log_in_with_nonce};
use valetkey_protocol::{Address, Reason, SecretKey, Sign};

use crate::{
    display::Output,
    exit::{at_url, at_variable},
    key_file,
    settings::socket_origin,
    variables::OrVariable,
};

/// How long calls are retried once the broker has answered. One that is not there at all is reported at once.
const PATIENCE: Duration = Duration::from_secs(15);

/// Which broker to ask, and as whom.
#[derive(Args)]
pub(crate) struct Connection {
    /// The broker
    #[arg(long, env = "VALETKEY_URL", default_value = "ws://127.0.0.1:8000")]
    #[arg(value_parser = OrVariable(StringValueParser::new()))]
    url: String,
    /// The key to sign with: plain hex, or a keystore with its password in VALETKEY_KEY_PASSWORD [default: VALETKEY_KEY]
    #[arg(long, short, env = "VALETKEY_KEY_FILE", hide_env_values = true, value_name = "FILE")]
    #[arg(value_parser = OrVariable(PathBufValueParser::new()))]
    key_file: Option<PathBuf>,
    /// The wallet that a session key acts for [default: the one in FILE.wallet, or else the key's own]
    #[arg(long, env = "VALETKEY_WALLET", value_name = "ADDRESS")]
    #[arg(value_parser = OrVariable(str::parse::<Address>))]
    wallet: Option<Address>,
    #[command(flatten)]
    pub(super) output: Output,
}

impl Connection {
    pub(super) async fn open(&self) -> Result<Agent> {
        self.open_with_key().await.map(|(agent, _)| agent)
    }

    /// The wallet, and the key that signs for it.
    pub(super) fn identity(&self) -> Result<(Address, SecretKey)> {
        let key = key_file::load(self.key_file.as_deref())?;
        let noted = self.key_file.as_deref().map(key_file::noted_wallet).transpose()?.flatten();
        Ok((self.wallet.or(noted).unwrap_or_else(|| key.address()), key))
    }

    pub(super) fn http_origin(&self) -> String {
        socket_origin(&self.url).replacen("ws", "http", 1)
    }

    /// With the key, for a command that also signs for a chain.
    pub(super) async fn open_with_key(&self) -> Result<(Agent, SecretKey)> {
        let (wallet, key) = self.identity()?;
        Ok((self.open_as(wallet, &key, PATIENCE).await?, key))
    }

    /// For an [identity](Self::identity) that has been loaded already.
    pub(super) async fn open_as(&self, wallet: Address, key: &SecretKey, patience: Duration) -> Result<Agent> {
        at_variable("VALETKEY_URL", &self.url, self.dial(wallet, key, patience).await)
    }

    /// As [`Self::open_as`], with the client's own error.
    pub(super) async fn dial(&self, wallet: Address, key: &SecretKey, patience: Duration) -> Result<Agent, Error> {
        let url = format!("{}/rpc", socket_origin(&self.url));
        let client = match Client::connect(&url).await {
            // The broker has require_login.
            Err(error) if error.reason() == Some(Reason::Unauthenticated) => {
                let token = self.token(wallet, key).await.map_err(at_url(&url))?;
                Client::connect_with_token(&url, &token).await
            }
            connected => connected,
        };
        Ok(client.map_err(at_url(&url))?.with_patience(patience).acting_for(wallet, key.clone()))
    }

    /// Logs in over HTTP.
    pub(super) async fn token(&self, wallet: Address, key: &SecretKey) -> Result<String, Error> {
        let login = log_in_with_nonce(&self.http_origin(), key, Some(wallet)).await?;
        Ok(login.session.jwt_token.unwrap_or_default())
    }
}

/// Whether the broker refused because the key that signs has ended.
pub(super) fn key_has_ended(error: &Error) -> bool {
    matches!(error.reason(), Some(Reason::SessionExpired | Reason::SessionRevoked | Reason::SessionReplaced))
}
