pub(crate) mod demo;
pub(crate) mod migrate;
pub(crate) mod serve;
