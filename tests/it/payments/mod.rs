//! Moving money.

pub mod approvals;
pub mod apps;
mod attempts;
mod batches;
mod holds;
mod keyless_payees;
mod refunds;
mod slow_wallets;
mod transfers;
