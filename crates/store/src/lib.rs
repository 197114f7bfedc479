//! Makes the ledger's changes durable, and answers queries.
//!
//! One writer thread takes all waiting commands, decides them in order, writes them together, syncs once, and only
//! then tells anyone. A backend supplies the storage and holds no rule.

mod backend;
mod backfill;
mod cache;
mod challenges;
mod dev_mode;
mod error;
mod location;
mod memory;
mod postgres;
mod sled;
mod store;
mod time;
pub mod tools;
mod vitals;
mod writer;

pub use challenges::{Challenge, Challenges};
pub use error::OpenError;
pub use location::Location;
pub use postgres::DatabaseUrl;
pub use store::{Observer, Setup, Store};
pub use time::Lead;
pub use vitals::Figures;
