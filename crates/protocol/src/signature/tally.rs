//! How many signatures a thread has checked, so that a broker can count them against whoever sent them.

use std::cell::Cell;

thread_local! {
    static CHECKED: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn note_check() {
    CHECKED.set(CHECKED.get().wrapping_add(1));
}

/// Runs `work`, and also gives how many keys' signatures it checked, good or bad.
pub fn count_checks<T>(work: impl FnOnce() -> T) -> (T, usize) {
    let before = CHECKED.get();
    let outcome = work();
    (outcome, CHECKED.get().wrapping_sub(before))
}
