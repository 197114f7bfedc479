//! Reading what has happened to a vault, in runs of final blocks.

use alloy_primitives::U256;
use valetkey_protocol::chain::{Block, Inflow, Redemption, Stretch, Sums};

use crate::{Error, Result, Vault, eth::At, pace::Pace};

/// A stretch ends with the block that brings it to this many inflows and redemptions.
const EVENTS_IN_A_STRETCH: usize = 1000;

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
        let (mut events, mut next, mut windows) = (Events::default(), first, 0);
        loop {
            let mut last = self.read_window(next, target, &mut events).await?;
            let is_full = events.cut().inspect(|&end| last = end).is_some();
            if is_full {
                self.pace.limit(last + 1 - next);
            }
            if is_full || last == target {
                return Ok((events, last, self.vault.sums(last).await?));
            }
            (next, windows) = (last + 1, windows + 1);
            // A node that has pruned the state here may still have it at the target.
            if self.pace.is_check_due(windows)
                && let Ok(sums) = self.vault.sums(last).await
            {
                return Ok((events, last, sums));
            }
        }
    }

    /// Gives the last block that it read.
    async fn read_window(&mut self, first: u64, target: u64, events: &mut Events) -> Result<u64> {
        loop {
            let last = self.pace.window_end(first).min(target);
            let width = last + 1 - first;
            match self.vault.events(first..=last).await {
                Ok((inflows, redemptions)) => {
                    self.pace.note_success(width);
                    events.inflows.extend(inflows);
                    events.redemptions.extend(redemptions);
                    return Ok(last);
                }
                Err(error) => {
                    self.pace.limit(width / 2);
                    if width == 1 || matches!(error, Error::Silent(_)) {
                        return Err(error);
                    }
                }
            }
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
    /// If they fill a stretch, drops those after the block that fills it, and gives that block.
    fn cut(&mut self) -> Option<u64> {
        let origins = self.inflows.iter().map(|it| it.origin).chain(self.redemptions.iter().map(|it| it.origin));
        let mut blocks: Vec<u64> = origins.map(|origin| origin.block).collect();
        blocks.sort_unstable();
        let last = *blocks.get(EVENTS_IN_A_STRETCH - 1)?;
        self.inflows.retain(|it| it.origin.block <= last);
        self.redemptions.retain(|it| it.origin.block <= last);
        Some(last)
    }
}
