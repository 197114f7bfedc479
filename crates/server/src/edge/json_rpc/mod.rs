//! JSON-RPC 2.0, served by jsonrpsee. It parses each message, dispatches to a module of methods and writes the answer.
//!
//! Ours is only what it cannot do:
//!
//! - `connection`, with `calls`, `message` and `subscriptions`. jsonrpsee's WebSocket loop reads on however many answers
//!   wait to be written, so a flood grows its memory without bound. Its subscriptions exist only within that loop.
//! - `ids`. It takes a call whose id is negative, or has a fraction, for a notification.
//! - `http`. It knows too few spellings of the content type, and answers a notification with `null`.

mod calls;
mod connection;
mod dispatcher;
mod http;
mod ids;
mod message;
mod middleware;
mod modules;
mod subscriptions;

pub use self::modules::MethodError;
pub(crate) use self::modules::Modules;
pub(super) use self::{connection::serve_socket, dispatcher::Dispatcher, http::serve_http};
