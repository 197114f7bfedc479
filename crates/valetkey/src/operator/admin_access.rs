//! Finding a running broker's admin listener and token.

use std::{fs, io::Write, path::PathBuf};

use anyhow::{Context, Result};
use tokio::runtime::Handle;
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
    let given = settings::admin_token();
    let path = config.admin_token_path();
    let stored = || valetkey_server::read_text(&path).map(|text| AdminToken::new(text.trim()));
    given
        .map_or_else(stored, Ok)
        .with_context(|| format!("VALETKEY_ADMIN_TOKEN is not set, and {} cannot be read", path.display()))
}

/// Copies a backup into `file`, from the broker that has the data folder. It blocks.
pub(crate) fn download_backup(config: &Config, file: impl Write) -> Result<()> {
    let url = format!("{}/backup", url(config));
    Handle::current()
        .block_on(valetkey_client::internal::download_backup(&url, &token(config)?, file))
        .map_err(anyhow::Error::from_boxed)
        .with_context(|| format!("the data folder is in use, and no backup could be copied from its broker at {url}"))
}
