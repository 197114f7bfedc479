use anyhow::{Context, Result};
use valetkey_store::{Location, tools};

use crate::{progress::with_progress, settings::Settings};

pub(crate) async fn run(settings: Settings) -> Result<()> {
    let config = settings.load()?;
    let url = config.database_url.context("name the database to copy into, with --database-url")?;
    let from = Location::Sled(config.data_dir);
    let to = Location::Postgres(url);
    let summary = format!("Copied {from} into {to}. The totals agree:");
    let totals = with_progress("copying", move |progress| tools::migrate(&from, &to, progress)).await?;
    say!(
        "{summary}\n{totals}Give every broker the same broker key as before. The data folder is marked, and is served no more."
    )?;
    Ok(())
}
