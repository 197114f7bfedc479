//! Granting, delegating, renewing, limiting, rotating, pausing and ending session keys.

mod delegate;
mod family;
mod grant;
mod keyrings;
mod many_keys;
mod new_key;
pub(super) mod orders;
mod renew_sub_key;
mod revoke;
mod rotate;
mod wallet_limits;

pub use self::grant::{GrantKey, check_policy};
pub(crate) use self::keyrings::SummariseKeys;
