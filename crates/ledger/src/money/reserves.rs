//! What the ledger owes of a backed asset, beside what the vault holds.

use valetkey_protocol::{Amount, Reason, Result, Symbol, U256, chain::format_units};

use crate::{
    Rules, State,
    records::{AssetTerms, Chain},
};

#[derive(Clone, Debug)]
pub(crate) struct Backing {
    asset: Symbol,
    decimals: u8,
    pub(crate) owed: Amount,
    held: U256,
    is_midway: bool,
}

impl Backing {
    /// `None` unless the asset is backed: by the ledger's record, which binds every broker, or by this broker's rules,
    /// which a node may have yet to confirm.
    pub(crate) fn of(state: &dyn State, rules: &Rules, asset: &Symbol) -> Result<Option<Self>> {
        let chain = state.view::<Chain>(())?;
        let is_midway = chain.as_ref().is_some_and(|chain| !chain.midway_to.is_empty());
        let recorded = chain.and_then(|it| it.asset(asset).map(|it| (it.decimals, it.sums.held)));
        let configured = || rules.backed_assets().find(|it| it.symbol == *asset).map(|it| (it.decimals, U256::ZERO));
        let Some((decimals, held)) = recorded.or_else(configured) else { return Ok(None) };
        let owed = state.view::<AssetTerms>(asset.clone())?.map_or(Amount::ZERO, |terms| terms.issued);
        Ok(Some(Self { asset: asset.clone(), decimals, owed, held, is_midway }))
    }

    pub(crate) fn held(&self) -> String {
        format_units(self.held, self.decimals)
    }

    /// Checks that the vault holds what is owed, and `more`.
    pub(crate) fn check_covers(&self, more: Amount) -> Result<()> {
        let Self { asset, owed, .. } = self;
        if self.is_midway {
            return Err(Reason::Unavailable.because("deposits are being recorded, so the reserves are not known yet"));
        }
        // What no amount can express is more than the ledger can owe.
        let Some(held) = Amount::from_units(self.held, self.decimals) else { return Ok(()) };
        let spare = held.excess_over(*owed);
        if held >= *owed && spare >= more {
            return Ok(());
        }
        let refusal = Reason::ReservesShort.because(format_args!("the vault holds {held} {asset}, and {owed} is owed"));
        Err(refusal.with(|details| {
            details.asset = Some(asset.clone());
            (details.required, details.available) = (!more.is_zero()).then_some((more, spare)).unzip();
        }))
    }
}
