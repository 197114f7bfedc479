//! Makes the ledger's changes durable, and answers queries.
//!
//! One writer thread takes all waiting commands, decides them in order, writes them together, syncs once, and only
//! then tells anyone. A backend supplies the storage and holds no rule.

mod backend;
mod challenges;
mod error;
mod sled;
mod store;
mod time;
mod writer;

pub use challenges::{Challenge, Challenges};
pub use error::OpenError;
pub use store::{Location, Observer, Setup, Store};
