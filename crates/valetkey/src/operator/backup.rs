use std::{
    io::{BufWriter, Seek},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use clap::Args;
use valetkey_store::{
    OpenError, tools,
    tools::{Restored, ToolError},
};

use super::admin_access;
use crate::{progress::with_progress, settings::Settings};

#[derive(Args)]
pub(crate) struct BackupFile {
    #[command(flatten)]
    settings: Settings,
    /// The backup file
    file: PathBuf,
}

/// The file appears only once it has been read back whole and is on disk.
pub(crate) async fn backup(BackupFile { settings, file: path }: BackupFile) -> Result<()> {
    ensure!(!path.exists(), "{} exists already, and a backup never overwrites", path.display());
    let config = settings.load()?;
    config.location().outdated_by_migration().inspect(|warning| remark!("{warning}"));
    let report = with_progress("backing up", move |progress| -> Result<_> {
        let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut file =
            tempfile::NamedTempFile::new_in(folder).with_context(|| format!("cannot write in {}", folder.display()))?;
        match tools::backup(&config.location(), BufWriter::new(&file), progress) {
            Err(ToolError::Open(OpenError::InUse(_))) => admin_access::download_backup(&config, &file)?,
            outcome => outcome?,
        }
        file.rewind()?;
        let (broker, head) = tools::read_backup(&file, progress, |_| Ok(()))?;
        file.as_file().sync_all()?;
        file.persist_noclobber(&path)?;
        if cfg!(unix) {
            std::fs::File::open(folder)?.sync_all()?;
        }
        Ok(format!("Saved the ledger of broker {broker}, with head {}, to {}.", head.hash, path.display()))
    });
    say!("{}\nThe broker key is not in it: keep a copy of that elsewhere.", report.await?)?;
    Ok(())
}

pub(crate) async fn restore(BackupFile { settings, file }: BackupFile) -> Result<()> {
    let config = settings.load()?;
    let location = config.location();
    let has_vault = config.chain.is_some_and(|chain| chain.vault.is_some());
    let target = location.to_string();
    let Restored { broker, totals, withdrawals_wait, .. } =
        with_progress("restoring", move |progress| tools::restore_with(&file, &location, has_vault, progress)).await?;
    say!(
        "Restored into {target}:\n{totals}Serve it with the key of broker {broker}, in VALETKEY_BROKER_KEY or the data folder's broker.key."
    )?;
    if withdrawals_wait {
        say!("Vouchers that the backup lacks may still be good, so withdrawals wait for voucher_ttl_secs from now.")?;
    }
    Ok(())
}
