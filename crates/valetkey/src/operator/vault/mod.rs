//! Setting a chain up.

mod check;
mod deploy;
mod report;
mod usage;

use anyhow::Result;
use clap::Subcommand;

#[derive(Subcommand)]
pub(crate) enum VaultCommand {
    /// Make a vault on the configured chain, for the broker's vault key
    Deploy(deploy::Deploy),
    /// Find out whether the configured node can serve these settings. It sends no transaction
    Check(check::Check),
}

impl VaultCommand {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Deploy(deploy) => deploy.run().await,
            Self::Check(check) => check.run().await,
        }
    }
}
