use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

use crate::wire::FromField;

/// The params of a method, and what is known about it.
pub trait Method: FromField + JsonSchema + Serialize + Send + Sync + 'static {
    /// Its name on the wire.
    const NAME: &'static str;
    /// What a caller must show.
    const NEEDS: Needs;
    /// One sentence, for `rpc.discover`.
    const SUMMARY: &'static str;
    /// What it answers.
    type Result: JsonSchema + Serialize + DeserializeOwned + Send + 'static;
}

/// A signed method that takes a `reference`. Its sender can learn by an [`Attempt`](crate::Attempt) whether it was the
/// first to use that.
pub trait Referenced: Method {
    /// The payment's name. Only a transfer can lack one.
    fn reference(&self) -> Option<&str>;
}

keywords! {
    /// What a caller must show.
    #[non_exhaustive]
    pub enum Needs {
        Nothing = "nothing",
        /// A login, or a fresh signature.
        Read = "read",
        Signature = "signature",
        Admin = "admin",
    }
}
