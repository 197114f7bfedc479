use valetkey_protocol::{
    Result, Timestamp,
    methods::{GetLedgerBalances, LedgerBalances, Transaction},
};

use super::{Query, Reading};
use crate::{Movement, State, records::Balances};

impl Query for GetLedgerBalances {
    fn answer(&self, reading: &Reading<'_>) -> Result<LedgerBalances> {
        let account = self.account_id.map_or_else(|| reading.wallet(), Ok)?;
        reading.check_visible(&[account])?;
        Ok(LedgerBalances { ledger_balances: Balances::of(reading.state(), account)?.rows() })
    }
}

/// A movement as clients see it.
pub(crate) fn transaction(_: &dyn State, movement: &Movement, at: Timestamp) -> Result<Transaction> {
    let Movement { id, kind, from, to, asset, amount } = movement.clone();
    Ok(Transaction { id, tx_type: kind, from_account: from, to_account: to, asset, amount, created_at: at })
}
