//! A flag beats a variable, and a variable beats the file.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{
    Args,
    builder::{PathBufValueParser, StringValueParser},
};
use valetkey_protocol::{AdminToken, SecretKey};
use valetkey_server::Config;

use crate::variables::{self, OrVariable};

const CONFIG: &str = "VALETKEY_CONFIG";
const DATABASE_URL: &str = "VALETKEY_DATABASE_URL";

/// Which broker's data a command works on.
#[derive(Args)]
pub(crate) struct Settings {
    /// A TOML file of settings
    #[arg(long, global = true, env = CONFIG, value_name = "FILE")]
    #[arg(value_parser = OrVariable(PathBufValueParser::new()))]
    config: Option<PathBuf>,
    /// The folder for the ledger, the broker's keys and the admin token [default: valetkey-data]
    #[arg(long, global = true, env = "VALETKEY_DATA_DIR", value_name = "DIR")]
    #[arg(value_parser = OrVariable(PathBufValueParser::new()))]
    data_dir: Option<PathBuf>,
    /// Keep the ledger in this PostgreSQL database: postgres://USER:PASSWORD@HOST/DATABASE
    // Parsed later, because clap would repeat a malformed value, password and all.
    #[arg(long, global = true, env = DATABASE_URL, hide_env_values = true, value_name = "URL")]
    #[arg(value_parser = OrVariable(StringValueParser::new()))]
    database_url: Option<String>,
}

impl Settings {
    pub(crate) fn load(self) -> Result<Config> {
        let load = |path: PathBuf| variables::blame(CONFIG, &path, Config::load(&path).map_err(Into::into));
        let mut config = self.config.map(load).transpose()?.unwrap_or_default();
        config.data_dir = self.data_dir.unwrap_or(config.data_dir);
        if let Some(url) = self.database_url {
            config.database_url = Some(variables::blame(DATABASE_URL, &url, url.parse().map_err(anyhow::Error::msg))?);
        }
        if let (Some(chain), Some(url)) = (&mut config.chain, variables::read("VALETKEY_CHAIN_RPC_URL")) {
            chain.rpc_url = Some(url.parse().map_err(anyhow::Error::msg).context("VALETKEY_CHAIN_RPC_URL is no good")?);
        }
        Ok(config)
    }
}

pub(crate) fn broker_key() -> Result<Option<SecretKey>> {
    key_in("VALETKEY_BROKER_KEY")
}

pub(crate) fn vault_key() -> Result<Option<SecretKey>> {
    key_in("VALETKEY_VAULT_KEY")
}

fn key_in(variable: &str) -> Result<Option<SecretKey>> {
    variables::read(variable).map(|text| text.parse()).transpose().with_context(|| format!("{variable} is no good"))
}

pub(crate) fn admin_token() -> Option<AdminToken> {
    variables::read("VALETKEY_ADMIN_TOKEN").map(AdminToken::new)
}

/// `ws://HOST` or `wss://HOST`, from any of a broker's public URLs.
pub(crate) fn socket_origin(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or(("ws", url));
    let host = rest.trim_end_matches('/').trim_end_matches("/rpc").trim_end_matches("/ws");
    format!("{}://{host}", scheme.replacen("http", "ws", 1))
}
