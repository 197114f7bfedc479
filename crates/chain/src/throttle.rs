//! Keeping within a provider's rate. No provider says what its rate is, so it is learnt from the refusals.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::error::describe_limit;

/// What the first refusal slows calls to, and the slowest that they get, for each credit.
const FIRST_PACE: Duration = Duration::from_micros(1500);
const SLOWEST_PACE: Duration = Duration::from_millis(5);
/// Below this, calls are no longer paced.
const FASTEST_PACE: Duration = Duration::from_micros(50);
/// The n-th answer in a row speeds them up by n parts in this many.
const RECOVERY_PARTS: u32 = 200;
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// However long a provider asks for.
const LONGEST_WAIT_ASKED: Duration = Duration::from_hours(1);
/// A wait this long is more than pacing.
const HOLD_UP: Duration = Duration::from_secs(1);
const REMINDER: Duration = Duration::from_mins(1);

/// What a call costs at Infura. Other providers weigh theirs much alike.
pub(crate) fn credits(method: &str) -> u32 {
    match method {
        "eth_chainId" => 5,
        "eth_getLogs" => 255,
        "eth_estimateGas" => 300,
        "eth_getBlockReceipts" => 1000,
        _ => 80,
    }
}

#[derive(Debug, Default)]
pub(crate) struct Throttle {
    /// Held by the call that is next, so that calls keep their order and one that gives up wastes no turn.
    line: tokio::sync::Mutex<()>,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// For each credit.
    pace: Duration,
    next_call_at: Option<Instant>,
    answers_in_a_row: u32,
    /// Set from a refusal until the next answer.
    refusal: Option<Refusal>,
    reported: Option<(u16, Instant)>,
}

#[derive(Clone, Copy, Debug)]
struct Refusal {
    status: u16,
    at: Instant,
    wait: Duration,
}

impl Throttle {
    /// Waits until `method` may be called. If that is after `deadline`, it gives the status of the last refusal.
    pub(crate) async fn turn(&self, method: &str, deadline: Instant) -> Result<(), u16> {
        let wait = async {
            let _next = self.line.lock().await;
            while let Some(due) = self.take_turn(method) {
                tokio::time::sleep_until(due).await;
            }
        };
        let is_hopeless = self.state.lock().next_call_at.is_some_and(|due| due > deadline);
        if is_hopeless || tokio::time::timeout_at(deadline, wait).await.is_err() {
            return Err(self.state.lock().refusal.map_or(429, |refusal| refusal.status));
        }
        Ok(())
    }

    /// Gives when to try again, if it is too soon.
    fn take_turn(&self, method: &str) -> Option<Instant> {
        let mut state = self.state.lock();
        let now = Instant::now();
        let due = state.next_call_at.filter(|due| now < *due);
        state.next_call_at = due.or(Some(now + state.pace * credits(method)));
        due
    }

    pub(crate) fn note_answer(&self) {
        let mut state = self.state.lock();
        state.refusal = None;
        state.answers_in_a_row = (state.answers_in_a_row + 1).min(RECOVERY_PARTS);
        let faster = state.pace - state.pace * state.answers_in_a_row / RECOVERY_PARTS;
        state.pace = if faster < FASTEST_PACE { Duration::ZERO } else { faster };
    }

    /// `asked` is the wait that the provider has asked for.
    pub(crate) fn note_refusal(&self, status: u16, sent_at: Instant, asked: Option<Duration>) {
        let mut state = self.state.lock();
        let now = Instant::now();
        let wait = match state.refusal {
            // It was under way beside one that has been counted.
            Some(last) if sent_at <= last.at => last.wait,
            Some(last) => (2 * last.wait).min(LONGEST_WAIT),
            None => {
                state.pace = (state.pace * 3 / 2).clamp(FIRST_PACE, SLOWEST_PACE);
                FIRST_WAIT
            }
        };
        let wait = asked.map_or(wait, |asked| asked.clamp(FIRST_WAIT, LONGEST_WAIT_ASKED));
        state.answers_in_a_row = 0;
        state.refusal = Some(Refusal { status, at: now, wait });
        state.next_call_at = state.next_call_at.max(Some(now + wait));
        if state.reported.is_none_or(|(known, at)| known != status || at.elapsed() >= REMINDER) {
            state.reported = Some((status, now));
            tracing::warn!("calls to the node wait, because its provider {}", describe_limit(status));
        }
    }

    pub(crate) fn is_holding_up(&self) -> bool {
        self.state.lock().refusal.is_some_and(|refusal| refusal.wait >= HOLD_UP)
    }

    pub(crate) fn has_been_refused(&self) -> bool {
        self.state.lock().reported.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_an_hour() -> Instant {
        Instant::now() + Duration::from_hours(1)
    }

    #[tokio::test(start_paused = true)]
    async fn it_settles_near_a_providers_rate_and_is_seldom_refused() {
        let throttle = Throttle::default();
        let began = Instant::now();
        // A bucket of 500 credits that fills in a second.
        let mut full_at = began;
        let mut refusals = 0;
        let mut answers = 0;
        while answers < 500 {
            throttle.turn("eth_getLogs", in_an_hour()).await.unwrap();
            let now = Instant::now();
            let after = full_at.max(now) + Duration::from_millis(510);
            if after > now + Duration::from_secs(1) {
                throttle.note_refusal(429, now, None);
                refusals += 1;
            } else {
                throttle.note_answer();
                full_at = after;
                answers += 1;
            }
        }
        assert!(refusals < 60 && began.elapsed().as_secs() < 320, "{refusals} in {:?}", began.elapsed());
    }

    #[tokio::test(start_paused = true)]
    async fn it_waits_as_long_as_it_is_asked_and_a_call_that_cannot_fails_at_once() {
        let throttle = Throttle::default();
        let began = Instant::now();
        throttle.note_refusal(402, began, Some(Duration::from_mins(5)));
        assert_eq!(throttle.turn("eth_call", began + Duration::from_secs(20)).await, Err(402));
        assert!(throttle.is_holding_up() && began.elapsed().is_zero());
        throttle.turn("eth_call", in_an_hour()).await.unwrap();
        assert_eq!(began.elapsed().as_secs(), 300);
    }
}
