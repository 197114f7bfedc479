//! Reading what has happened to a vault, in runs of final blocks.

use alloy_primitives::U256;
use valetkey_protocol::chain::{Block, Inflow, Redemption, Stretch, Sums};

use crate::{Error, Result, Vault, eth::At, pace::Pace};

/// A stretch ends with the block that brings it to this many inflows and redemptions.
const EVENTS_IN_A_STRETCH: usize = 1000;
/// A node that has pruned the state there may still have it at the target, so the stretch then grows up to this.
const MOST_EVENTS: usize = 20_000;

/// Where a stretch begins.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// At the first block that matters, before which the vault had done nothing.
    Beginning(u64),
    /// After a block that has been read, at which the vault had these sums.
    After(Block, Vec<Sums>),
    /// At any block, from the sums that the node gives for the one before.
    Anywhere(u64),
}

impl Start {
    pub fn first_block(&self) -> u64 {
        match self {
            Self::Beginning(first) | Self::Anywhere(first) => *first,
            Self::After(block, _) => block.number + 1,
        }
    }
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Reader {
    vault: Vault,
    pace: Pace,
}

#[derive(Default)]
struct Events {
    inflows: Vec<Inflow>,
    redemptions: Vec<Redemption>,
}

impl Reader {
    pub fn new(vault: Vault) -> Self {
        Self { vault, pace: Pace::new() }
    }

    pub fn vault(&self) -> &Vault {
        &self.vault
    }

    /// Reads from `start` to `target`, which must not lie before it, or less far if much has happened.
    pub async fn read(&mut self, start: &Start, target: Block) -> Result<Stretch> {
        let (first, node) = (start.first_block(), self.vault.node.clone());
        let (Events { inflows, redemptions }, last, sums) = self.gather(first, target.number).await?;
        let last = if last == target.number { target } else { node.block(At::Number(last)).await? };
        // If the target stands, so has every block below it, all the while.
        if node.block(At::Number(target.number)).await?.hash != target.hash {
            return Err(Error::Reorganised);
        }
        let stretch = Stretch::new(last, inflows, redemptions, sums);
        let has_passed = self.explains(start, &stretch).await?;
        self.pace.note_check(last.number + 1 - first, has_passed);
        match start {
            _ if has_passed => Ok(stretch),
            Start::After(block, sums) if self.has_other_sums(block.number, sums).await => {
                Err(Error::Unsteady(block.number))
            }
            _ => Err(Error::Unexplained { first, last: last.number }),
        }
    }

    /// Gives the events, the last block that it read, and the sums there.
    async fn gather(&mut self, first: u64, target: u64) -> Result<(Events, u64, Vec<Sums>)> {
        let (mut events, mut next, mut windows, mut is_pruned) = (Events::default(), first, 0, false);
        loop {
            let last = match self.read_window(next, target, &mut events).await {
                // What has been read is kept, or a node that fails now and then would never be caught up with.
                Err(error) if next > first => {
                    self.pace.check_sooner();
                    return self.vault.sums(next - 1).await.map(|sums| (events, next - 1, sums)).or(Err(error));
                }
                last => last?,
            };
            if let Some(end) = events.block_of(EVENTS_IN_A_STRETCH).filter(|_| !is_pruned) {
                match self.vault.sums(end).await {
                    Err(Error::NoState { .. }) => is_pruned = true,
                    sums => {
                        self.pace.limit(end + 1 - next);
                        return Ok((events.until(end), end, sums?));
                    }
                }
            }
            if let Some(end) = events.block_of(MOST_EVENTS).or((last == target).then_some(last)) {
                return Ok((events.until(end), end, self.vault.sums(end).await?));
            }
            (next, windows) = (last + 1, windows + 1);
            if self.pace.is_check_due(windows)
                && let Ok(sums) = self.vault.sums(last).await
            {
                return Ok((events, last, sums));
            }
        }
    }

    /// Gives the last block that it read.
    async fn read_window(&mut self, first: u64, target: u64, events: &mut Events) -> Result<u64> {
        let mut has_timed_out = false;
        loop {
            let last = self.pace.window_end(first).min(target);
            let width = last + 1 - first;
            let (inflows, redemptions) = match self.vault.events(first..=last).await {
                Ok(found) => {
                    self.pace.note_success(width);
                    found
                }
                // One block can have more logs than a provider gives, and transfers of nothing cost only gas.
                Err(error) if width == 1 && !matches!(error, Error::Silent(_)) => {
                    self.read_crowded_block(first).await.or(Err(error))?
                }
                Err(error) => {
                    self.pace.limit(width / 2);
                    let is_silent = matches!(error, Error::Silent(_));
                    if width == 1 || (is_silent && has_timed_out) {
                        return Err(error);
                    }
                    has_timed_out |= is_silent;
                    continue;
                }
            };
            events.inflows.extend(inflows);
            events.redemptions.extend(redemptions);
            return Ok(last);
        }
    }

    async fn read_crowded_block(&self, block: u64) -> Result<(Vec<Inflow>, Vec<Redemption>)> {
        match self.vault.events_by_receipt(block).await {
            // If any of its transfers mattered, the sums show it.
            Err(_) => Ok((Vec::new(), self.vault.redemptions(&(block..=block)).await?)),
            found => found,
        }
    }

    async fn explains(&self, start: &Start, stretch: &Stretch) -> Result<bool> {
        let nothing: Vec<_> = self.vault.tokens.iter().map(|&token| Sums::new(token, U256::ZERO, U256::ZERO)).collect();
        match (start, start.first_block().checked_sub(1)) {
            (Start::After(_, sums), _) => Ok(stretch.follows(sums)),
            (_, None) => Ok(stretch.follows(&nothing)),
            (Start::Anywhere(_), Some(before)) => Ok(stretch.follows(&self.vault.sums(before).await?)),
            (Start::Beginning(_), _) if stretch.follows(&nothing) => Ok(true),
            // Anyone can foresee a vault's address, and send it tokens before it is made. Those credit nobody.
            (Start::Beginning(first), Some(before)) => {
                let is_explained = stretch.follows(&self.vault.sums(before).await?);
                if is_explained && self.vault.node.has_code(self.vault.address, At::Number(before)).await? {
                    return Err(Error::Misconfigured(format!(
                        "the vault was in use before start_block = {first}; set that to the block in which it was made"
                    )));
                }
                Ok(is_explained)
            }
        }
    }

    async fn has_other_sums(&self, block: u64, read_before: &[Sums]) -> bool {
        self.vault.sums(block).await.is_ok_and(|sums| read_before.iter().any(|before| !sums.contains(before)))
    }
}

impl Events {
    /// The block by whose end there are `count` of them.
    fn block_of(&self, count: usize) -> Option<u64> {
        let origins = self.inflows.iter().map(|it| it.origin).chain(self.redemptions.iter().map(|it| it.origin));
        let mut blocks: Vec<u64> = origins.map(|origin| origin.block).collect();
        blocks.sort_unstable();
        blocks.get(count - 1).copied()
    }

    fn until(mut self, last: u64) -> Self {
        self.inflows.retain(|it| it.origin.block <= last);
        self.redemptions.retain(|it| it.origin.block <= last);
        self
    }
}
