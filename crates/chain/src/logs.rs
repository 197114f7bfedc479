//! Fetching a vault's events, in windows that the node will give.

use std::ops::RangeInclusive;

use crate::{Error, Result, Vault, events::Events, pace::Pace};

/// A window with more than this is followed by narrower ones.
const EVENTS_IN_A_WINDOW: usize = 5000;

#[derive(Debug)]
pub(crate) struct Logs {
    pub(crate) vault: Vault,
    pub(crate) pace: Pace,
    has_timed_out: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wanted {
    Everything,
    /// The vault's sums show that it has paid nothing.
    Inflows,
}

impl Logs {
    pub(crate) fn new(vault: Vault) -> Self {
        Self { vault, pace: Pace::new(), has_timed_out: false }
    }

    pub(crate) async fn fetch(&mut self, blocks: &RangeInclusive<u64>, wanted: Wanted) -> Result<Events> {
        let mut events = Events::default();
        let mut next = *blocks.start();
        while next <= *blocks.end() {
            if let Some((found, last)) = self.window(next..=*blocks.end(), wanted).await? {
                events.append(found);
                next = last + 1;
            }
        }
        Ok(events)
    }

    /// The events of the first of `blocks`, and the last block of those. `None` if a narrower window should be tried.
    pub(crate) async fn window(
        &mut self,
        blocks: RangeInclusive<u64>,
        wanted: Wanted,
    ) -> Result<Option<(Events, u64)>> {
        let first = *blocks.start();
        let width = self.pace.span().min(blocks.end() + 1 - first);
        let last = first + (width - 1);
        let outcome = self.events(&(first..=last), wanted).await;
        let is_silent = matches!(outcome, Err(Error::Silent(_)));
        let was_silent = std::mem::replace(&mut self.has_timed_out, is_silent);
        let events = match outcome {
            Ok(events) => {
                self.pace.note_success(width);
                if events.count() > EVENTS_IN_A_WINDOW {
                    self.pace.limit(width / (events.count() / EVENTS_IN_A_WINDOW) as u64);
                }
                events
            }
            // A limit on the rate says nothing of the range.
            Err(error @ Error::RateLimited { .. }) => return Err(error),
            // One block can have more logs than a provider gives, and transfers of nothing cost only gas.
            Err(error) if width == 1 && !is_silent => self.crowded_block(first).await.ok_or(error)?,
            Err(error) => {
                self.pace.note_failure(width);
                return if width == 1 || (is_silent && was_silent) { Err(error) } else { Ok(None) };
            }
        };
        Ok(Some((events.check_distinct()?, last)))
    }

    /// One kind after the other, so that a range which is refused is paid for once.
    async fn events(&self, blocks: &RangeInclusive<u64>, wanted: Wanted) -> Result<Events> {
        let mut events = self.fullest(|| self.vault.inflows(blocks)).await?;
        if wanted == Wanted::Everything {
            events.append(self.fullest(|| self.vault.redemptions(blocks)).await?);
        }
        Ok(events)
    }

    /// A balancer's node that lags leaves logs out without a word. Once that has been seen, a second node is asked too.
    async fn fullest<F: Future<Output = Result<Events>>>(&self, ask: impl Fn() -> F) -> Result<Events> {
        let found = ask().await?;
        let second = if self.pace.is_wary() { ask().await.unwrap_or_default() } else { Events::default() };
        Ok(if second.count() > found.count() { second } else { found })
    }

    async fn crowded_block(&self, block: u64) -> Option<Events> {
        if let Ok(events) = self.vault.events_by_receipt(block).await {
            return Some(events);
        }
        // Its transfers can be left unread only if none of them has changed the sums.
        let events = self.vault.redemptions(&(block..=block)).await.ok()?;
        let before = self.vault.probe_sums(block.checked_sub(1)?).await;
        let after = self.vault.probe_sums(block).await;
        let has_inflows = before.zip(after).is_some_and(|(it, after)| events.sums(&it, &[], &(block..=block)) != after);
        (!has_inflows).then_some(events)
    }
}
