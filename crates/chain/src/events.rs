//! What has entered and left a vault in some blocks.

use std::{collections::HashMap, ops::RangeInclusive};

use alloy_primitives::U256;
use valetkey_protocol::{
    Address,
    chain::{Inflow, Origin, Redemption, Shortfall, Sums},
};

use crate::{Error, Result};

/// Each kind is in the order of its blocks.
#[derive(Clone, Debug, Default)]
pub(crate) struct Events {
    pub(crate) inflows: Vec<Inflow>,
    pub(crate) redemptions: Vec<Redemption>,
    /// Those of the inflows whose log is a copy of another, as a node's repeats would be.
    pub(crate) copies: Vec<Inflow>,
}

impl Events {
    pub(crate) fn count(&self) -> usize {
        self.inflows.len() + self.redemptions.len()
    }

    fn origins(&self) -> impl Iterator<Item = Origin> {
        self.inflows.iter().map(|it| it.origin).chain(self.redemptions.iter().map(|it| it.origin))
    }

    /// A deposit is known by its transaction's hash, so two that shared one would be credited as one.
    pub(crate) fn check_distinct(self) -> Result<Self> {
        let mut blocks = HashMap::new();
        let is_indistinct =
            |it: &Origin| it.tx_hash.is_zero() || *blocks.entry(it.tx_hash).or_insert(it.block) != it.block;
        let indistinct = self.origins().find(is_indistinct);
        indistinct.map_or(Ok(self), |origin| Err(Error::Indistinct(origin.block)))
    }

    pub(crate) fn append(&mut self, later: Self) {
        self.inflows.extend(later.inflows);
        self.redemptions.extend(later.redemptions);
        self.copies.extend(later.copies);
    }

    /// The block by whose end there are `count` of them.
    pub(crate) fn block_of(&self, count: usize) -> Option<u64> {
        let inflows = self.inflows.iter().take(count).map(|it| it.origin.block);
        let mut blocks: Vec<_> = inflows.chain(self.redemptions.iter().take(count).map(|it| it.origin.block)).collect();
        blocks.sort_unstable();
        blocks.get(count - 1).copied()
    }

    /// Takes those up to the block `last` out.
    pub(crate) fn take_until(&mut self, last: u64) -> Self {
        let inflows = self.inflows.partition_point(|it| it.origin.block <= last);
        let redemptions = self.redemptions.partition_point(|it| it.origin.block <= last);
        Self {
            inflows: self.inflows.drain(..inflows).collect(),
            redemptions: self.redemptions.drain(..redemptions).collect(),
            copies: self.copies.extract_if(.., |it| it.origin.block <= last).collect(),
        }
    }

    /// What the sums `before` the `blocks` become by these events and by the `shortfalls` there.
    pub(crate) fn sums(&self, before: &[Sums], shortfalls: &[Shortfall], blocks: &RangeInclusive<u64>) -> Vec<Sums> {
        before.iter().map(|sums| sums.after(&self.inflows, &self.redemptions).less(shortfalls, blocks)).collect()
    }

    /// How much of `token` came in by logs that are copies.
    pub(crate) fn repeated_units(&self, token: Address) -> U256 {
        self.copies.iter().filter(|it| it.token == token).map(|it| it.units).fold(U256::ZERO, U256::saturating_add)
    }
}
