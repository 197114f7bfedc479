//! How many blocks to ask a node for. Providers word their limits differently, so only success and failure count.

const FIRST_SPAN: u64 = 2000;
const WIDEST_SPAN: u64 = 100_000;
const SUCCESSES_TO_GROW: u32 = 4;
const MOST_WINDOWS: u32 = 64;

#[derive(Debug)]
pub(crate) struct Pace {
    /// The blocks in one request for logs.
    span: u64,
    successes: u32,
    /// The requests between two checks of the sums.
    windows: u32,
}

impl Pace {
    pub(crate) fn new() -> Self {
        Self { span: FIRST_SPAN, successes: 0, windows: MOST_WINDOWS }
    }

    /// The last block of a window that begins at `first`.
    pub(crate) fn window_end(&self, first: u64) -> u64 {
        first + (self.span - 1)
    }

    pub(crate) fn is_check_due(&self, windows: u32) -> bool {
        windows.is_multiple_of(self.windows)
    }

    pub(crate) fn note_success(&mut self, width: u64) {
        self.successes += u32::from(width >= self.span);
        if self.successes >= SUCCESSES_TO_GROW {
            self.limit(self.span * 2);
        }
    }

    pub(crate) fn limit(&mut self, width: u64) {
        (self.span, self.successes) = (width.clamp(1, WIDEST_SPAN), 0);
    }

    /// Less is then staked on each check, so that a node which often fails or drops logs still gets on.
    pub(crate) fn check_sooner(&mut self) {
        self.windows = 1;
    }

    pub(crate) fn note_check(&mut self, width: u64, has_passed: bool) {
        if has_passed {
            self.windows = (self.windows * 2).min(MOST_WINDOWS);
        } else {
            self.check_sooner();
            self.limit(width.min(self.span) / 2);
        }
    }
}
