//! The commands that talk to a broker, for owners, bots and the operator.

pub(crate) mod admin;
pub(crate) mod chain;
mod connection;
pub(crate) mod grant;
pub(crate) mod key_file;
mod keystore;
mod output;
mod paging;
mod terms;
mod values;
pub(crate) mod wallet;
