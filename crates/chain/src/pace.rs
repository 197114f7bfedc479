//! How many blocks to ask a node for. Providers word their limits differently, so only success and failure count.

const FIRST_SPAN: u64 = 2000;
const WIDEST_SPAN: u64 = 100_000;
const SUCCESSES_TO_GROW: u32 = 4;
/// After this many at the widest span that has worked, a wider one is tried again.
const SUCCESSES_TO_DOUBT_THE_LIMIT: u32 = 32;
const MOST_WINDOWS: u32 = 64;
/// Once something has been found, it should not wait long to be credited.
const MOST_WINDOWS_WITH_EVENTS: u32 = 4;

#[derive(Debug)]
pub(crate) struct Pace {
    /// The blocks in one request for logs.
    span: u64,
    /// The widest request that has worked, and the narrowest that has failed since.
    fitted: u64,
    too_wide: Option<u64>,
    successes: u32,
    /// The requests between two checks of the sums.
    windows: u32,
}

impl Pace {
    pub(crate) fn new() -> Self {
        Self { span: FIRST_SPAN, fitted: 0, too_wide: None, successes: 0, windows: MOST_WINDOWS }
    }

    pub(crate) fn span(&self) -> u64 {
        self.span
    }

    pub(crate) fn is_check_due(&self, windows: u32, has_events: bool) -> bool {
        windows >= self.windows || (has_events && windows >= MOST_WINDOWS_WITH_EVENTS)
    }

    /// Whether the node has lately left logs out.
    pub(crate) fn is_wary(&self) -> bool {
        self.windows < MOST_WINDOWS
    }

    pub(crate) fn note_success(&mut self, width: u64) {
        self.fitted = self.fitted.max(width);
        self.successes += u32::from(width >= self.span);
        if self.successes >= SUCCESSES_TO_DOUBT_THE_LIMIT {
            self.too_wide = None;
        }
        let wider = self.too_wide.map_or(2 * self.span, |too_wide| self.span.midpoint(too_wide).min(2 * self.span));
        if self.successes >= SUCCESSES_TO_GROW && wider > self.span {
            self.limit(wider);
        }
    }

    pub(crate) fn note_failure(&mut self, width: u64) {
        // One that fails where a wider one has worked has met a crowd of logs or a mishap, and not a limit on blocks.
        if width <= self.fitted {
            *self = Self { fitted: 0, too_wide: None, ..*self };
        } else {
            self.too_wide = Some(width);
        }
        self.limit(self.fitted.max(width / 2));
    }

    pub(crate) fn limit(&mut self, width: u64) {
        self.span = width.clamp(1, WIDEST_SPAN);
        self.successes = 0;
    }

    pub(crate) fn note_passed_check(&mut self) {
        self.windows = (self.windows * 2).min(MOST_WINDOWS);
    }

    /// Less is then staked on each check, so that a node which often drops logs still gets on.
    pub(crate) fn note_failed_check(&mut self, width: u64) {
        self.windows = 1;
        self.limit(width.min(self.span) / 2);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_a_providers_limit_and_seldom_passes_it_again() {
        let mut pace = Pace::new();
        let mut blocks = 0;
        for _ in 0..1000 {
            let width = pace.span();
            if width > 10 {
                pace.note_failure(width);
            } else {
                pace.note_success(width);
                blocks += width;
            }
        }
        assert!(blocks > 8500, "{blocks}");
    }
}
