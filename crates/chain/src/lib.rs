//! Reads an Ethereum chain through a node's JSON-RPC, and sends the few transactions that the command line needs.
//!
//! It knows nothing of the ledger. A node may fail, lag, limit ranges or leave logs out, so a [`Reader`] gives a run of
//! blocks only if it explains the change in the vault's own sums. No error holds a node's URL.

mod abi;
mod error;
mod eth;
mod events;
mod finality;
mod logs;
mod node;
mod pace;
mod reach;
mod reader;
mod send;
mod shortfall;
mod survey;
mod throttle;
mod url;
mod vault;
mod wallets;

pub use error::{Error, Result};
pub use eth::Horizon;
pub use finality::Finality;
pub use node::Node;
pub use reach::{Extent, TooShallow};
pub use reader::{Reader, Start};
pub use send::{Receipt, SignedTransaction};
pub use survey::Terms;
pub use url::NodeUrl;
pub use vault::Vault;
