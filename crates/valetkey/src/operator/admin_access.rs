//! Finding a running broker's admin listener and token.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use valetkey_protocol::AdminToken;
use valetkey_server::Config;

use crate::settings;

/// `serve` leaves the address here, since its flags are not known to later commands.
pub(crate) fn url_path(config: &Config) -> PathBuf {
    config.data_dir.join("admin.url")
}

pub(crate) fn url(config: &Config) -> String {
    fs::read_to_string(url_path(config))
        .map_or_else(|_| format!("http://{}", config.admin_listen), |url| url.trim().to_owned())
}

pub(crate) fn token(config: &Config) -> Result<AdminToken> {
    let (given, path) = (settings::admin_token(), config.admin_token_path());
    let stored = || valetkey_server::read_text(&path).map(|text| AdminToken::new(text.trim()));
    given
        .map_or_else(stored, Ok)
        .with_context(|| format!("VALETKEY_ADMIN_TOKEN is not set, and {} cannot be read", path.display()))
}

/// A backup, from the broker that has the data folder.
pub(crate) fn download_backup(config: &Config) -> Result<impl std::io::Read + use<>> {
    let (url, bearer) = (format!("{}/backup", url(config)), format!("Bearer {}", token(config)?.reveal()));
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let response = agent.get(&url).header("authorization", bearer).call();
    Ok(response
        .with_context(|| format!("the data folder is in use, and its broker gave no backup at {url}"))?
        .into_body()
        .into_reader())
}
