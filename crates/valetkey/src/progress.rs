use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use valetkey_store::tools::Progress;

/// Runs blocking `work` under a progress bar, which shows only on a terminal.
pub(crate) async fn with_progress<T, E>(
    label: &'static str,
    work: impl FnOnce(Progress<'_>) -> Result<T, E> + Send + 'static,
) -> Result<T>
where
    T: Send + 'static,
    E: Into<anyhow::Error> + Send + 'static,
{
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent}% ({eta} left)")?;
    let bar = ProgressBar::new(1).with_style(style).with_prefix(label);
    let outcome = tokio::task::spawn_blocking(move || {
        let outcome = work(&mut |done, total| {
            bar.set_length(total);
            bar.set_position(done);
        });
        bar.finish_and_clear();
        outcome
    });
    outcome.await?.map_err(Into::into)
}
