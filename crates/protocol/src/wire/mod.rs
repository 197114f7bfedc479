//! Reading what clients send: envelopes, params and strict JSON.

pub(crate) mod bounds;
mod call;
mod context;
mod dialect;
mod field;
pub(crate) mod lookalikes;
mod nitro;
mod schema;
mod strict;
mod values;

pub use call::{Call, Parsed};
pub use context::Context;
pub use dialect::Dialect;
pub use field::{Field, FromField, Object};
pub use nitro::{NitroRequest, nitro_frame, nitro_parts};
pub(crate) use strict::canonical_params;
pub use values::future_expiry;
