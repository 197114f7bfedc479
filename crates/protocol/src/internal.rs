//! What only valetkey's own crates need. It is no part of the stable API, and any release may change it.

pub use crate::{
    methods::{
        events::{DetailedKeyUpdate, EventKind, TransferUpdate},
        later_params::later_params,
    },
    refusal::Bearing,
    signature::tally::count_checks,
};

/// Sent with every HTTP request, since some firewalls refuse one that names no program.
pub const USER_AGENT: &str = concat!("valetkey/", env!("CARGO_PKG_VERSION"));
