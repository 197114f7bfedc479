use anyhow::{Result, anyhow};
use valetkey_store::{
    OpenError,
    tools::{self, ToolError, Verified},
};

use crate::{progress::with_progress, settings::Settings};

pub(crate) async fn run(settings: Settings) -> Result<()> {
    let location = settings.load()?.location();
    let verified = with_progress("verifying", move |progress| {
        tools::verify(&location, progress).map_err(|error| match error {
            ToolError::Open(OpenError::InUse(folder)) => {
                anyhow!(
                    "{} is in use; stop its broker, or restore a backup elsewhere and verify that",
                    folder.display()
                )
            }
            other => other.into(),
        })
    });
    let Verified { entries, head, totals, .. } = verified.await?;
    Ok(say!("In order: {entries} journal entries, with head {}\n{}", head.hash, totals.to_string().trim_end())?)
}
