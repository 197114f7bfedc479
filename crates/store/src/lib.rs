//! Makes the ledger's changes durable, and answers queries.
//!
//! One writer thread takes the waiting commands in turns, decides them in order, writes them together, syncs once, and only
//! then tells anyone. A backend supplies the storage and holds no rule.

mod backend;
mod backfill;
mod cache;
mod challenges;
mod data_folder;
mod dev_mode;
mod error;
mod inbox;
mod job;
mod lane;
mod line;
mod location;
mod memory;
mod observer;
mod postgres;
mod reads;
mod store;
mod tab;
mod time;
pub mod tools;
mod writer;
mod writer_health;

pub use challenges::{Challenge, Challenges};
pub use error::OpenError;
pub use location::Location;
pub use observer::Observer;
pub use postgres::DatabaseUrl;
pub use store::{Setup, Store};
pub use time::Lead;
pub use writer_health::Figures;

/// What only valetkey's own crates need. It is no part of the stable API, and any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        lane::Lane,
        line::Origin,
        tab::{Readers, Tab},
    };
}
