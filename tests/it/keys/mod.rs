//! What a session key may do, and how it is renewed, moved and ended.

mod grants;
mod limits;
mod mistyped_restrictions;
mod pauses;
mod refusals;
mod renewing_sub_keys;
mod revocation;
mod rotation;
mod sub_keys;
mod wallet_limits;
