//! Every wallet's rows must add up to its balance.

use std::collections::HashMap;

use valetkey_ledger::{AdminQuery, Reading};
use valetkey_protocol::{
    Address, AdminToken, Amount, Symbol,
    methods::{AdminGetPayments, Payment},
};

/// One wallet's rows, as far as they have been read.
#[derive(Default)]
pub struct Statement {
    last: u64,
    balances: HashMap<Symbol, Amount>,
}

impl Statement {
    /// Reads the new rows. Each must go on from the one before.
    pub fn catch_up(&mut self, reading: &Reading<'_>, wallet: Address) {
        let mut query = AdminGetPayments::default();
        query.wallet = Some(wallet);
        query.after = Some(self.last);
        let operator = AdminToken::new("it").admit("it").unwrap();
        for Payment { transaction, change, balance, .. } in query.answer(operator, reading).unwrap().payments {
            let running = self.balances.entry(transaction.asset).or_default();
            *running = change.unwrap().apply_to(*running).unwrap();
            assert_eq!(balance, Some(*running), "payment {} does not go on from the last", transaction.id);
            self.last = transaction.id;
        }
    }

    pub fn sum(&self, asset: &Symbol) -> Amount {
        self.balances.get(asset).copied().unwrap_or_default()
    }
}
