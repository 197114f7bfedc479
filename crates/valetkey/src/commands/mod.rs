pub(crate) mod backup;
pub(crate) mod demo;
pub(crate) mod export;
pub(crate) mod migrate;
pub(crate) mod serve;
pub(crate) mod verify;
