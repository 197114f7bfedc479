//! The valetkey broker as a library.
//!
//! A request travels one way, *edge → broker → rules → store*, and its answer comes back the same way. An edge only
//! unwraps an envelope and wraps the answer; jsonrpsee and NitroRPC dispatch to the same routes. Handlers never block,
//! and hand each change to the store in one step, so a client that leaves mid-call cannot leave half of one.
//!
//! Keep the log targets `jsonrpsee`, `tungstenite` and `tokio_postgres` at `warn`. Below that they show whole messages,
//! and tokens with them.
//!
//! `examples/custom_hook.rs` embeds a broker with a [`LedgerHook`] of its own, and `examples/own_methods.rs` one with
//! [methods](Builder::methods) of its own.

mod broker;
mod chain_config;
mod config;
mod edge;
mod first_start;
mod metrics;
mod secrets;
mod server;

pub use chain_config::ChainConfig;
pub use config::{AuthConfig, Config, ConfigError, LedgerConfig};
pub use edge::{MethodError, Requester};
pub use jsonrpsee;
pub use secrets::{SecretError, read_text};
pub use server::{Builder, Server, StartError};
pub use valetkey_chain::{Finality, NodeUrl};
pub use valetkey_ledger::{Debit, EmptyAllowances, LedgerHook, Login, Registration, Spender};
pub use valetkey_store::DatabaseUrl;
