//! A run of blocks as a broker records it: in entries that are small, however much has happened.

use std::{ops::Range, sync::Arc};

use serde_json::json;
use valetkey_protocol::{Evidence, Result, chain::Block};

use super::record::{RecordStretch, Recorded, lapse_if_overdue};
use crate::{
    Command, Names,
    draft::Draft,
    records::{Chain, Key, chain::Progress},
};

const EVENTS_IN_A_PART: usize = 256;

/// Some of a stretch's redemptions and inflows. Each is recorded once, so brokers that race do no harm.
#[derive(Debug)]
pub struct StretchPart {
    whole: Arc<RecordStretch>,
    events: Range<usize>,
}

impl StretchPart {
    /// Execute them in this order, and stop at the first that gives nothing. They leave the lapses to [`LapseWithdrawal`].
    pub fn split(whole: RecordStretch) -> impl Iterator<Item = Self> {
        let count = whole.event_count();
        let whole = Arc::new(whole);
        let part =
            move |first: usize| Self { whole: whole.clone(), events: first..count.min(first + EVENTS_IN_A_PART) };
        (0..count.max(1)).step_by(EVENTS_IN_A_PART).map(part)
    }
}

impl Command for StretchPart {
    /// `None` if the reading no longer counts.
    type Output = Option<Recorded>;

    fn method(&self) -> &'static str {
        self.whole.method()
    }

    fn evidence(&self) -> Evidence {
        self.whole.evidence()
    }

    fn names(&self, names: &mut Names) {
        self.whole.name_events(&self.events, names);
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<Option<Recorded>> {
        self.whole.record_events(draft, &self.events)
    }
}

/// Returns a withdrawal that the vault had not paid by a final block after its deadline. It does nothing unless that
/// is the last block recorded, since the ledger would not notice if another were replaced.
#[derive(Clone, Copy, Debug)]
pub struct LapseWithdrawal {
    pub id: u64,
    pub block: Block,
}

impl Command for LapseWithdrawal {
    type Output = ();

    fn method(&self) -> &'static str {
        "chain_lapse"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: json!({ "last": self.block }).to_string() }
    }

    fn names(&self, names: &mut Names) {
        names.records.push(Key::Withdrawal(self.id));
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        let chain = draft.state().require_view::<Chain>(())?;
        if chain.stopped.is_none() && Progress::of(&chain) == Progress::Following(self.block) {
            lapse_if_overdue(draft, self.id, self.block)?;
        }
        Ok(())
    }
}
