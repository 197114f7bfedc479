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
    ///
    /// It makes the vault key if there is none, and prints the two lines to add to the table `chain`. It refuses a node
    /// that lacks the final block's state.
    Deploy(deploy::Deploy),
    /// Find out whether the configured node can serve these settings. It sends no transaction
    ///
    /// It reports the chain, the vault and the tokens, the final block's age, how far back the node has state and logs,
    /// the widest range of logs that the node gives, and the calls a day that these settings make.
    ///
    /// It exits with 1, and says what to change, if the chain, the vault or a token is not as the file says; if the
    /// final block is unknown, or older than `max_final_age_secs`; if the state does not reach the final block; or if
    /// the logs do not reach `start_block`.
    ///
    /// The JSON has `ok` and `checks`. Each check has `check`, `verdict`, `found`, its figures, and perhaps `advice`.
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
