//! Params that were added to a method after it was released.

use super::{AdminGetPayments, DelegateSessionKey, FindHolds, GetPayments, Method};

/// Each method that has some, with their names. An earlier broker would ignore them, so a client that is given one first
/// looks for it in `rpc.discover`.
const LATER_PARAMS: &[(&str, &[&str])] = &[
    (GetPayments::NAME, &["key_id", "since", "until"]),
    (AdminGetPayments::NAME, &["key_id", "since", "until"]),
    (DelegateSessionKey::NAME, &["follows_parent"]),
    (FindHolds::NAME, &["id"]),
];

/// Those of `method`.
pub fn later_params(method: &str) -> &'static [&'static str] {
    LATER_PARAMS.iter().find(|(name, _)| *name == method).map_or(&[], |(_, params)| params)
}
