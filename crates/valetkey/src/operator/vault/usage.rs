//! How many calls a broker makes in a day on which nobody deposits or withdraws.

use std::time::Duration;

use valetkey_chain::Finality;

const DAY_MS: u64 = 86_400_000;
/// Infura's free plan: 3 million credits a day, and 80 for each of these calls.
pub(super) const FREE_PLAN_CALLS: u64 = 37_500;
/// While blocks become final, the vault's state is asked for every ten minutes.
const VAULT_STATES_A_DAY: u64 = 144;

#[derive(Clone, Copy)]
pub(super) struct Usage {
    pub(super) finality: Finality,
    pub(super) tokens: u64,
    pub(super) block_interval: Duration,
}

impl Usage {
    /// While no block becomes final.
    pub(super) fn least(poll_ms: u64) -> u64 {
        DAY_MS / poll_ms
    }

    /// If each block becomes final by itself. On a chain that makes many final at once, it is far less.
    pub(super) fn most(self, poll_ms: u64) -> u64 {
        let block_ms = u64::try_from(self.block_interval.as_millis()).unwrap_or(u64::MAX);
        let finds_by_depth = u64::from(matches!(self.finality, Finality::Depth(1..)));
        // That the last block stands, and each token's two sums.
        let for_a_new_block = finds_by_depth + 1 + 2 * self.tokens;
        let vault_states = VAULT_STATES_A_DAY * (2 + 2 * self.tokens);
        Self::least(poll_ms) + DAY_MS / poll_ms.max(block_ms) * for_a_new_block + vault_states
    }

    /// The shortest, in whole seconds, that leaves a tenth of the free plan for deposits and withdrawals.
    pub(super) fn poll_ms_for_a_free_plan(self) -> Option<u64> {
        (1000..=DAY_MS).step_by(1000).find(|&poll_ms| self.most(poll_ms) <= FREE_PLAN_CALLS * 9 / 10)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manuals_figures_hold() {
        let base = Usage { finality: Finality::Finalized, tokens: 1, block_interval: Duration::from_secs(2) };
        assert_eq!([Usage::least(2000), base.most(2000)], [43_200, 173_376]);
        assert_eq!([Usage::least(15_000), base.most(15_000)], [5760, 23_616]);
        assert_eq!(base.poll_ms_for_a_free_plan(), Some(11_000));
    }
}
