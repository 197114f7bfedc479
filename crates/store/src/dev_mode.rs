//! Keeping money that was given away apart from real money.

use valetkey_ledger::{
    List, NoteDevMode, Party, State,
    records::{AssetTerms, Backfill, Milestone, Occasion, Record},
};
use valetkey_protocol::{
    Evidence, Result,
    methods::{Page, Sort, TransactionType},
};

use crate::{OpenError, Store, backend::Snapshot};

const DEPOSITS_AT_ONCE: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Past {
    /// It has run under `--dev`.
    Dev,
    HoldsMoney,
    Neither,
}

impl Store {
    pub(crate) async fn check_dev_mode(&self, is_dev: bool) -> Result<(), OpenError> {
        let past = self.with_snapshot(move |snapshot| past(snapshot, is_dev)).await.map_err(OpenError::unreadable)?;
        match (past, is_dev) {
            (Past::HoldsMoney, true) => return Err(OpenError::RealLedger),
            (Past::Dev, false) => {
                tracing::warn!("this ledger has run under --dev, so money in it may have been minted")
            }
            (_, false) => return Ok(()),
            _ => {}
        }
        let noted = self.read(|archive, _| (archive as &dyn State).view::<Milestone>(Occasion::DevMode)).await;
        if noted.map_err(OpenError::unreadable)?.is_none() {
            self.execute(NoteDevMode::default()).await.map_err(OpenError::unreadable)?;
        }
        Ok(())
    }
}

/// Tells `HoldsMoney` from `Neither` only if `is_dev`, as that takes a look at every record.
fn past(snapshot: &dyn Snapshot, is_dev: bool) -> Result<Past> {
    let state: &dyn State = snapshot;
    if state.view::<Milestone>(Occasion::DevMode)?.is_some() {
        return Ok(Past::Dev);
    }
    // Format 1 recorded no milestone, so there only the gifts themselves tell.
    let is_of_format_1 = state.view::<Backfill>(())?.is_none();
    let mut assets = Vec::new();
    if is_dev || is_of_format_1 {
        snapshot.each_record(&mut |it| {
            assets.extend(if let Record::AssetTerms(terms) = it { Some(terms) } else { None })
        })?;
    }
    for asset in assets.iter().filter(|_| is_of_format_1) {
        if was_given_away(snapshot, asset)? {
            return Ok(Past::Dev);
        }
    }
    Ok(if assets.iter().any(|asset| !asset.issued.is_zero()) { Past::HoldsMoney } else { Past::Neither })
}

fn was_given_away(snapshot: &dyn Snapshot, asset: &AssetTerms) -> Result<bool> {
    let deposits = [List::Movements(Party::Everyone, asset.symbol.clone(), TransactionType::Deposit)];
    for offset in (0..).step_by(DEPOSITS_AT_ONCE) {
        let page = snapshot.list(&deposits, Page { offset, limit: DEPOSITS_AT_ONCE, sort: Sort::Ascending })?;
        let ids: Vec<u64> = page.iter().map(|item| item.id).collect();
        for run in ids.chunks(500) {
            // An entry that is damaged must not keep the broker from starting.
            let _ = snapshot.load_ahead(&[], run);
            let mut entries = run.iter().filter_map(|&id| snapshot.stored_entry(id).ok()?);
            if entries.any(|entry| !matches!(entry.evidence, Evidence::Operator { .. })) {
                return Ok(true);
            }
        }
        if page.len() < DEPOSITS_AT_ONCE {
            break;
        }
    }
    Ok(false)
}
