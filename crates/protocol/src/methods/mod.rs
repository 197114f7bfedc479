//! Every method, named by the type of its params. `table.rs` lists them.

mod admin;
mod approvals;
mod apps;
mod auth;
mod batch;
mod chain;
mod channels;
mod controls;
mod cursor;
pub(crate) mod events;
mod history;
mod holds;
mod info;
mod intent;
mod invitations;
mod keys;
pub(crate) mod later_params;
mod method;
mod page;
mod payments;
mod refunds;
mod table;
mod wallet_limits;

pub use self::{
    admin::*,
    approvals::*,
    apps::*,
    auth::*,
    batch::*,
    chain::*,
    channels::*,
    controls::*,
    cursor::*,
    events::{AppSessionUpdate, BalanceUpdate, DetailedEvent, Event, KeyUpdate, SubscribeEvents},
    history::*,
    holds::*,
    info::*,
    intent::*,
    invitations::*,
    keys::*,
    method::*,
    page::*,
    payments::*,
    refunds::*,
    wallet_limits::*,
};
#[expect(deprecated, reason = "this is where programs find them")]
pub use crate::compat::{GetSessionKeys, SessionKeys};
