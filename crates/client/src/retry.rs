use std::time::Duration;

use tokio::time::Instant;

use crate::{Error, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Repeats `attempt`, which must be safe to repeat, for up to `patience` while it fails for a passing reason.
pub(crate) async fn persist<T, F: Future<Output = Result<T>>>(
    patience: Duration,
    mut attempt: impl FnMut() -> F,
) -> Result<T> {
    let (started, mut pause, mut doubt) = (Instant::now(), FIRST_PAUSE, None);
    loop {
        let error = match attempt().await {
            Err(error) if error.is_transient() => error,
            Err(error) if !error.settles_doubt() => return Err(doubt.unwrap_or(error)),
            verdict => return verdict,
        };
        let asked = if let Error::Refused(refusal) = &error { refusal.details.retry_after_ms } else { None };
        // Up to half as long again, so that clients which failed together do not return together.
        let jitter = pause * u32::from(uuid::Uuid::new_v4().as_bytes()[0]) / 512;
        let wait = pause.max(Duration::from_millis(asked.unwrap_or(0))) + jitter;
        if started.elapsed().saturating_add(wait) > patience {
            // A last "nothing was changed" must not hide an earlier attempt that may have got through.
            return Err(doubt.unwrap_or(error));
        }
        doubt = Some(error).filter(Error::leaves_doubt).or(doubt);
        tokio::time::sleep(wait).await;
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
}
