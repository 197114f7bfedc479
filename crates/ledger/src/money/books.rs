use std::panic::{AssertUnwindSafe, catch_unwind};

use valetkey_protocol::{Reason, Result, chain::Origin};

use crate::{Charge, Debit, Movement, Rules};

/// What one change does with money.
#[derive(Debug, Default)]
pub(crate) struct Books {
    pub(super) movements: Vec<Movement>,
    pub(super) charges: Vec<Charge>,
    pub(super) debits: Vec<Debit>,
}

impl Books {
    /// Says where on the chain the latest movement happened.
    pub(crate) fn note_origin(&mut self, origin: Origin) {
        if let Some(latest) = self.movements.last_mut() {
            latest.origin = Some(origin);
        }
    }

    /// Asks the embedder's hooks last, so that they see only what the ledger would accept.
    pub(crate) fn close(self, rules: &Rules) -> Result<(Vec<Movement>, Vec<Charge>)> {
        for debit in &self.debits {
            for hook in &rules.hooks {
                catch_unwind(AssertUnwindSafe(|| hook.check(debit)))
                    .unwrap_or_else(|_| Err(Reason::Internal.because("a ledger hook panicked")))?;
            }
        }
        Ok((self.movements, self.charges))
    }
}
