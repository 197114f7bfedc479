//! Taking money out of a wallet, and the operator's bookings.

mod attempt;
mod batch;
mod booking;
mod holds;
pub(super) mod payee;
pub(super) mod reference;
mod refund;
pub(super) mod terms;
pub(super) mod transfer;
mod withdraw;

pub use self::{
    attempt::{AttemptOutcome, UnderAttempt},
    withdraw::{MakeWithdrawal, Sighting, Withdrawn},
};
