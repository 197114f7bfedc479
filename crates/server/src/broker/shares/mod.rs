//! What each connection and each address may have of the broker: sockets, rates, and memory for its output and its refusals.

mod backlog;
mod bucket;
mod seats;
mod tab;
mod tallies;
mod throttle;

pub(crate) use self::{
    backlog::{Backlog, Held, Outputs, SharedHolds},
    seats::AddressSeat,
    tab::{ClientTab, too_many},
    tallies::Tallies,
    throttle::{Throttle, source_of},
};
