//! The only code that can change a balance or what a key has spent.

mod accounts;
mod escrow;
mod hook;
mod pot;
mod reserves;
mod spending;
mod window;

use std::panic::{AssertUnwindSafe, catch_unwind};

use valetkey_protocol::{Amount, Reason, Result, chain::Origin};

pub use self::{
    accounts::Balances,
    hook::{Debit, LedgerHook, Spender},
    pot::Pot,
    spending::Spending,
};
pub(crate) use self::{hook::Destination, reserves::Backing};
use crate::{Charge, Movement, Rules};

/// What one change does with money.
#[derive(Debug, Default)]
pub(crate) struct Books {
    movements: Vec<Movement>,
    charges: Vec<Charge>,
    debits: Vec<Debit>,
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

/// Adds to a running total, which clients must be able to parse.
pub(crate) fn add(total: &mut Amount, amount: Amount) -> Result<()> {
    let too_large =
        || Reason::InvalidAmount.because("a running total, such as the key's, would pass 1e40, which is too large");
    *total = total.checked_add(amount).filter(|sum| *sum <= Amount::LARGEST_TOTAL).ok_or_else(too_large)?;
    Ok(())
}
