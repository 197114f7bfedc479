//! How much, of what, and where.

mod account;
mod amount;
mod asset;
mod change;

pub use self::{
    account::Account,
    amount::{Amount, AmountError},
    asset::{Asset, Bookkeeper, Symbol},
    change::Change,
};
