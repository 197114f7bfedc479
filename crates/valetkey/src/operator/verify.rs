use std::{fs::File, path::PathBuf};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use valetkey_store::{
    Location, OpenError,
    tools::{self, ToolError, Verified},
};

use crate::{progress::with_progress, settings::Settings};

#[derive(Args)]
pub(crate) struct Verify {
    #[command(flatten)]
    settings: Settings,
    /// A backup to check instead of the store
    file: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Repair {
    #[command(flatten)]
    settings: Settings,
    /// A backup of this ledger that has the damaged entries
    #[arg(long, value_name = "BACKUP")]
    from: PathBuf,
}

impl Verify {
    pub(crate) async fn run(self) -> Result<()> {
        let Some(path) = self.file else { return report(verify_store(self.settings.load()?.location()).await?) };
        let file = File::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
        report(with_progress("verifying", move |progress| tools::verify_backup(file, progress)).await?)
    }
}

impl Repair {
    pub(crate) async fn run(self) -> Result<()> {
        let location = self.settings.load()?.location();
        let target = location.clone();
        let mended = with_progress("repairing", move |progress| tools::repair(&target, &self.from, progress)).await?;
        // The exit code has yet to tell whether that was all.
        let _ = match mended[..] {
            [] => say!("The entries that the backup has are whole."),
            [only] => say!("Mended journal entry {only}."),
            [first, .., last] => say!("Mended {} journal entries, from {first} to {last}.", mended.len()),
        };
        report(verify_store(location).await.context("the ledger is still not in order")?)
    }
}

async fn verify_store(location: Location) -> Result<Verified> {
    with_progress("verifying", move |progress| {
        tools::verify(&location, progress).map_err(|error| match error {
            ToolError::Open(OpenError::InUse(folder)) => {
                anyhow!(
                    "{} is in use; stop its broker, or take a backup and run `valetkey verify BACKUP`",
                    folder.display()
                )
            }
            other => other.into(),
        })
    })
    .await
}

fn report(Verified { entries, head, totals, remarks, attested, .. }: Verified) -> Result<()> {
    say!("In order: {entries} journal entries, with head {}\n{}", head.hash, totals.to_string().trim_end())?;
    if attested > 0 {
        say!("{attested} of the entries rest on a contract wallet's signature, which is not checkable offline.")?;
    }
    Ok(remarks.iter().try_for_each(|remark| say!("{remark}"))?)
}
