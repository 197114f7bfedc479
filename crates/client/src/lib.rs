//! A client for the valetkey broker, over JSON-RPC.
//!
//! ```no_run
//! use valetkey_client::{Client, Error, protocol::{Address, Reason, SecretKey, methods::Transfer}};
//!
//! # async fn pay(wallet: Address, session_key: SecretKey, shop: Address) -> Result<(), Error> {
//! let bot = Client::connect("ws://127.0.0.1:8000/rpc").await?.acting_for(wallet, session_key);
//! match bot.transfer(Transfer::new(shop, 60, "usdc")).await {
//!     Ok(paid) => println!("transaction {}", paid[0].id),
//!     Err(Error::Refused(refusal)) if refusal.reason == Reason::AllowanceExceeded => println!("{refusal}"),
//!     Err(other) => return Err(other),
//! }
//! # Ok(())
//! # }
//! ```

mod admin;
mod agent;
mod bounds;
mod client;
mod connection;
mod connector;
mod controls;
mod doubts;
mod error;
mod events;
mod features;
mod http;
mod nonce;
mod registration;
mod retry;
mod socket;
mod transport;
mod turns;

pub use admin::Admin;
pub use agent::Agent;
pub use client::Client;
pub use error::{Error, Result};
pub use events::Events;
pub use nonce::log_in_with_nonce;
pub use registration::register_over_http;
pub use valetkey_protocol as protocol;

/// What only valetkey's own crates need. It is no part of the stable API, and any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        bounds::Bounds,
        http::{Webhook, download_backup},
    };

    /// Has `client` open its next socket with `token`.
    pub fn keep_token(client: &crate::Client, token: String) {
        client.connection.remember(Some(token));
    }
}
