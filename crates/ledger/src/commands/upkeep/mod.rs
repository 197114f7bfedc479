//! What no client asks for: expiries, counts of refusals, upgrades, and putting the time right.

mod account_backfill;
mod backfill;
mod chore;
mod dev_mode;
mod expire;
mod refusals;
mod reset_time;

pub use self::{
    account_backfill::{AccountPass, AccountStep},
    backfill::ListHistory,
    chore::Chore,
    dev_mode::NoteDevMode,
    expire::{Expire, ExpireApproval},
    refusals::CountRefusals,
    reset_time::ResetTime,
};
