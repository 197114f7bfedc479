use valetkey_protocol::{Evidence, Reason, Result, Timestamp};

use super::revise;
use crate::{
    Command, Names,
    draft::Draft,
    records::{BackedAsset, Chain},
};

/// Records for good the chain, the vault and the backed assets of the rules, once a node has confirmed them. It does
/// nothing the second time.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct AdoptChain;

impl Command for AdoptChain {
    type Output = ();

    fn method(&self) -> &'static str {
        "chain_adopt"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: "{}".into() }
    }

    fn names(&self, _: &mut Names) {}

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        let rules = draft.rules;
        let known = draft.state().get::<Chain>(())?;
        let configured = rules.chain.as_ref().ok_or(Reason::Unsupported)?;
        if let Some(conflict) = known.as_ref().and_then(|known| known.conflict(rules)) {
            return Err(Reason::Forbidden.because(conflict));
        }
        if known.as_ref().is_some_and(|known| known.matches(rules)) {
            return Ok(());
        }
        let mut chain = known.unwrap_or_else(|| unread(configured.id));
        chain.vault = configured.vault;
        for asset in rules.backed_assets() {
            if chain.asset(&asset.symbol).is_none() {
                draft.use_asset(&asset.symbol)?;
                chain.assets.push(BackedAsset::new(asset));
                chain.note_unread(configured.start_block);
                chain.reread(configured.start_block);
            }
        }
        revise(draft, chain);
        Ok(())
    }
}

fn unread(id: u64) -> Chain {
    Chain {
        id,
        vault: None,
        assets: Vec::new(),
        reached: None,
        reached_at: Timestamp::default(),
        reread_from: None,
        unread_from: None,
        anchors: Vec::new(),
        is_rescan: false,
        stopped: None,
        spoilt: Vec::new(),
        revision: 0,
        midway_to: Vec::new(),
        shortfalls: Vec::new(),
        replaced_to: None,
        reread_to: None,
    }
}
