//! Stopping for a person to look, and going on afterwards.

use serde_json::json;
use valetkey_protocol::{
    Evidence, Operator, Reason, Refusal, Result,
    chain::Block,
    methods::{AdminRescan, Rescanning},
};

use super::revise;
use crate::{
    AdminChange, Command, Names,
    draft::Draft,
    records::{Chain, Withdrawal},
};

/// A block that was read as final has been replaced.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct StopChain {
    /// Of the [`Chain`] from whose place the reading began.
    pub revision: u64,
    pub replaced: Block,
    /// The first block that may have been replaced too.
    pub suspect_from: u64,
}

impl StopChain {
    pub fn new(revision: u64, replaced: Block, suspect_from: u64) -> Self {
        Self { revision, replaced, suspect_from }
    }
}

impl Command for StopChain {
    type Output = ();

    fn method(&self) -> &'static str {
        "chain_stop"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: json!({ "replaced": self.replaced }).to_string() }
    }

    fn names(&self, _: &mut Names) {}

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        let mut chain = draft.state().require::<Chain>(())?;
        let Block { number, hash, .. } = self.replaced;
        if chain.revision == self.revision && chain.stopped.is_none() {
            let stopped = Some(format!("block {number} was final with the hash {hash}, and the node now has another"));
            chain.note_unread(self.suspect_from);
            let recorded = chain.reached.iter().chain(&chain.midway_to).map(|block| block.number);
            chain.replaced_to = recorded.max().max(chain.replaced_to);
            // One that is still there is named again by the rescan.
            chain.shortfalls.retain(|shortfall| shortfall.block < self.suspect_from);
            revise(draft, Chain { stopped, midway_to: Vec::new(), ..chain });
        }
        Ok(())
    }
}

impl AdminChange for AdminRescan {
    fn decide(&self, _: Operator, draft: &mut Draft<'_>) -> Result<Rescanning> {
        let no_vault = || Reason::Unsupported.because("this broker has no vault, and so reads no blocks");
        let first = draft.rules.chain.as_ref().filter(|it| it.vault.is_some()).ok_or_else(no_vault)?.start_block;
        let known = draft.state().get::<Chain>(())?.filter(|chain| chain.vault.is_some());
        let reached = known.as_ref().and_then(|chain| chain.reached);
        let from_block = self.from_block;
        let last = reached.map_or(first, |block| block.number + 1);
        if !(first.min(last)..=last).contains(&from_block) {
            let hint =
                format_args!("from_block is {from_block}; it must be from {first} to {last}, so that none is skipped");
            return Err(Refusal::invalid_params("from_block", hint));
        }
        // If no block has been read, reading begins at the first one anyway.
        let Some(mut chain) = known.filter(|chain| chain.reached.is_some() || chain.stopped.is_some()) else {
            return Ok(Rescanning::new(first));
        };
        draft.meter().lift_bound();
        for id in std::mem::take(&mut chain.spoilt) {
            let withdrawal: Withdrawal = draft.state().require(id)?;
            if withdrawal.is_pending() {
                draft.lapse_withdrawal(withdrawal)?;
            }
        }
        chain.reread(from_block);
        let rescanning = Rescanning::new(chain.reread_from.unwrap_or(from_block));
        // A replaced block that nobody has noticed must still stop the chain, so that its depth is found.
        revise(draft, Chain { stopped: None, is_rescan: chain.unread_from.is_some(), ..chain });
        Ok(rescanning)
    }
}
