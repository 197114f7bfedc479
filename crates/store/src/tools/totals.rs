use std::{collections::BTreeMap, fmt};

use valetkey_ledger::records::Record;
use valetkey_protocol::{Amount, Refusal, Symbol};

use super::ToolError;
use crate::backend::Snapshot;

/// What a store's records add up to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    pub records: u64,
    pub grants: u64,
    pub assets: BTreeMap<Symbol, AssetTotals>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AssetTotals {
    /// Deposits less withdrawals.
    pub issued: Amount,
    /// In wallets, pots and escrows.
    pub held: Amount,
    /// By session keys, whose figures include their sub-keys'. Nothing bounds their sum, so it stops at [`Amount::MAX`].
    pub used: Amount,
}

impl Totals {
    /// Fails unless each asset sums to zero.
    pub(super) fn of(snapshot: &dyn Snapshot) -> Result<Self, ToolError> {
        Self::of_records(|visit| snapshot.each_record(visit))
    }

    pub(super) fn of_records(
        each: impl FnOnce(&mut dyn FnMut(Record)) -> Result<(), Refusal>,
    ) -> Result<Self, ToolError> {
        let mut totals = Self::default();
        let mut fits = true;
        each(&mut |record| fits &= totals.count(&record).is_some())?;
        if !fits {
            return Err(ToolError::Mismatch("the stored amounts are too large to add up".into()));
        }
        match totals.assets.iter().find(|(_, it)| it.held != it.issued) {
            Some((asset, AssetTotals { issued, held, .. })) => {
                Err(ToolError::Mismatch(format!("{issued} {asset} was issued, but {held} is held")))
            }
            None => Ok(totals),
        }
    }

    fn count(&mut self, record: &Record) -> Option<()> {
        self.records += 1;
        for (_, asset, amount) in record.holdings() {
            let held = &mut self.assets.entry(asset).or_default().held;
            *held = held.checked_add(amount)?;
        }
        match record {
            Record::AssetTerms(terms) => self.assets.entry(terms.symbol.clone()).or_default().issued = terms.issued,
            Record::Grant(grant) => {
                self.grants += 1;
                for (asset, &amount) in grant.spending.totals().iter().filter(|_| grant.delegation.is_none()) {
                    let used = &mut self.assets.entry(asset.clone()).or_default().used;
                    *used = used.checked_add(amount).map_or(Amount::MAX, |sum| sum.min(Amount::MAX));
                }
            }
            _ => {}
        }
        Some(())
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "{} records, {} of them session keys", self.records, self.grants)?;
        self.assets.iter().try_for_each(|(asset, AssetTotals { issued, held, used })| {
            writeln!(formatter, "{asset}: {issued} issued, {held} held, {used} used by keys")
        })
    }
}
