//! From a URL and the environment to a connection, as libpq would make it.

mod dialer;
mod hosts;
mod options;
mod password_file;
mod tls;
mod url;

pub(super) use self::dialer::{Dialer, Dialled};
pub use self::url::DatabaseUrl;
