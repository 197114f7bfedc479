//! The commands of whoever runs the broker. They use its data folder, its database or its admin listener.

pub(crate) mod admin;
pub(crate) mod admin_access;
pub(crate) mod backup;
pub(crate) mod export;
pub(crate) mod migrate;
pub(crate) mod serve;
pub(crate) mod vault;
pub(crate) mod verify;
