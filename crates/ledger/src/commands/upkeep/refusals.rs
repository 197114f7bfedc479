use valetkey_protocol::{Evidence, Result};

use crate::{
    Command, Names,
    draft::Draft,
    records::{Key, KeyRefusals},
};

/// Adds the refusals that one broker has gathered, of one wallet's keys, to those that are stored.
#[derive(Clone, Debug)]
pub struct CountRefusals(pub Vec<KeyRefusals>);

impl Command for CountRefusals {
    type Output = ();

    fn method(&self) -> &'static str {
        "count_refusals"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Clock
    }

    fn names(&self, names: &mut Names) {
        names.records.extend(self.0.iter().map(|refusals| Key::KeyRefusals(refusals.grant_id)));
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        for &gathered in &self.0 {
            // One that lies ahead is from before the ledger's time was set back, and so is not the last.
            let stored = draft.state().get::<KeyRefusals>(gathered.grant_id)?;
            let stored = stored.map(|it| if it.at > draft.now { KeyRefusals { at: gathered.at, ..it } } else { it });
            draft.put(stored.map_or(gathered, |stored| stored.and(gathered)));
        }
        Ok(())
    }
}
