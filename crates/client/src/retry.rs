use std::time::Duration;

use tokio::time::Instant;
use valetkey_protocol::{Reason, internal::Bearing};

use crate::{Error, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Repeats `attempt`, which must be safe to repeat, for up to `patience` while it fails for a passing reason.
pub(crate) async fn persist<T, F: Future<Output = Result<T>>>(
    patience: Duration,
    mut attempt: impl FnMut() -> F,
) -> Result<T> {
    let started = Instant::now();
    let mut pause = FIRST_PAUSE;
    let mut doubt = None;
    loop {
        let error = match attempt().await {
            Err(error) if is_worth_retrying(&error) => error,
            Err(error) if !error.reason().is_some_and(follows_lookup) => return Err(doubt.unwrap_or(error)),
            verdict => return verdict,
        };
        let asked = match &error {
            Error::Refused(refusal) | Error::Unsettled { refusal, .. } if refusal.reason.is_transient() => {
                refusal.details.retry_after_ms
            }
            _ => None,
        };
        // Up to half as long again, so that clients which failed together do not return together.
        let jitter = pause * u32::from(uuid::Uuid::new_v4().as_bytes()[0]) / 512;
        let wait = pause.max(Duration::from_millis(asked.unwrap_or(0))) + jitter;
        if started.elapsed().saturating_add(wait) > patience {
            // A last "nothing was changed" must not hide an earlier attempt that may have got through.
            return Err(if error.leaves_doubt() { error } else { doubt.unwrap_or(error) });
        }
        doubt = Some(error).filter(Error::leaves_doubt).or(doubt);
        tokio::time::sleep(wait).await;
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
}

/// A refusal that is unsettled is tried again if it will settle the doubt, once the earlier try is stale.
fn is_worth_retrying(error: &Error) -> bool {
    match error {
        Error::Unsettled { refusal, .. } => refusal.reason.is_transient() || follows_lookup(refusal.reason),
        other => other.is_transient(),
    }
}

fn follows_lookup(reason: Reason) -> bool {
    Bearing::of(reason).follows_lookup()
}
