//! The operator accepts that the vault has lost tokens with no log, so that reading can go on.

use serde_json::json;
use valetkey_protocol::{
    Evidence, Operator, Reason, Refusal, Result,
    chain::{Shortfall, format_units},
    methods::{AcceptedShortfall, AdminAcceptShortfall, Method},
};

use super::revise;
use crate::{
    Command, Names,
    draft::Draft,
    records::{Chain, chain::Progress},
};

/// It accepts only what a broker has found. A larger amount would hide a deposit whose log a node leaves out. An
/// amount of zero takes an acceptance back.
#[derive(Clone, Debug)]
pub struct AcceptShortfall {
    pub operator: Operator,
    pub params: AdminAcceptShortfall,
    /// The one at which this broker's reading stands.
    pub found: Option<FoundShortfall>,
}

#[derive(Clone, Debug)]
pub struct FoundShortfall {
    pub shortfall: Shortfall,
    /// Those that had been accepted by then. One that has been since may be this very fall, as another broker named it.
    pub beside: Vec<Shortfall>,
}

impl Command for AcceptShortfall {
    type Output = AcceptedShortfall;

    fn method(&self) -> &'static str {
        AdminAcceptShortfall::NAME
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: json!(self.params).to_string() }
    }

    fn names(&self, _: &mut Names) {}

    fn decide(&self, draft: &mut Draft<'_>) -> Result<AcceptedShortfall> {
        let AdminAcceptShortfall { asset, block, amount, .. } = self.params.clone();
        let unbacked = || Reason::Unsupported.because(format_args!("no vault backs {asset}")).at("asset");
        let mut chain = draft.state().get::<Chain>(())?.ok_or_else(unbacked)?;
        let backed = chain.asset(&asset).ok_or_else(unbacked)?;
        let named = (backed.sums.token, block, amount.to_units(backed.decimals));
        let is_named = |it: &Shortfall| (it.token, it.block, Some(it.units)) == named;
        let is_undone = |it: &Shortfall| amount.is_zero() && (it.token, it.block) == (named.0, block);
        if let Some(position) = chain.shortfalls.iter().position(is_undone) {
            chain.shortfalls.remove(position);
            // From the start, which passes no rescan that is under way, and needs no state that a node has pruned.
            chain.reread(draft.rules.chain.as_ref().map_or(0, |configured| configured.start_block));
            revise(draft, chain);
        } else if !chain.shortfalls.iter().any(is_named) {
            let found = self.still_found(&chain);
            chain.shortfalls.push(found.filter(is_named).ok_or_else(|| mismatch(found, &chain))?);
            revise(draft, chain);
        }
        Ok(AcceptedShortfall::new(asset, block, amount))
    }
}

impl AcceptShortfall {
    /// `None` if the ledger has moved on since.
    fn still_found(&self, chain: &Chain) -> Option<Shortfall> {
        let FoundShortfall { shortfall, beside } = self.found.as_ref()?;
        let is_passed =
            matches!(Progress::of(chain), Progress::Following(reached) if reached.number >= shortfall.block);
        (*beside == chain.shortfalls && !is_passed).then_some(*shortfall)
    }
}

fn mismatch(found: Option<Shortfall>, chain: &Chain) -> Refusal {
    let asset = found.and_then(|found| chain.assets.iter().find(|asset| asset.sums.token == found.token));
    match found.zip(asset) {
        Some((Shortfall { block, units, .. }, asset)) => Reason::InvalidParams.because(format_args!(
            "that is not the shortfall which this broker has found: {} {} in block {block}",
            format_units(units, asset.decimals),
            asset.symbol
        )),
        None => Reason::InvalidParams.because("this broker has found no shortfall; its log names any that it finds"),
    }
}
