use valetkey_protocol::{Evidence, Result};

use crate::{
    Command, Names,
    draft::Draft,
    records::{Milestone, Occasion},
};

/// Records for good that money in this ledger may have been given away. It does nothing the second time.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct NoteDevMode;

impl Command for NoteDevMode {
    type Output = ();

    fn method(&self) -> &'static str {
        "dev_mode"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: "{}".into() }
    }

    fn names(&self, _: &mut Names) {}

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        if draft.state().view::<Milestone>(Occasion::DevMode)?.is_none() {
            draft.record_milestone(Occasion::DevMode, draft.now);
        }
        Ok(())
    }
}
