//! The only code that can change a balance or what a key has spent.

mod accounts;
mod balances;
mod books;
mod debit;
mod escrow;
mod hook;
mod pot;
mod renewal;
mod reserves;
mod returns;
mod spending;
mod stakes;
mod total;
mod window;

pub use self::{
    balances::Balances,
    hook::{Debit, LedgerHook, Spender},
    pot::Pot,
    spending::Spending,
};
pub(crate) use self::{books::Books, debit::Outflow, reserves::Backing, spending::Spent};
