use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Digest};

/// A client's name for a payment, under which it can safely be sent again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reference {
    /// The broker's address for the operator's references.
    pub owner: Address,
    pub text: String,
    /// A hash of what was asked for.
    pub terms: Digest,
    /// The journal entry that did it.
    pub entry: u64,
}

/// Finds the first batch that any wallet sent under a reference, so that its payees need no listing each. Those of a
/// later batch under the same text are listed as usual.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FirstBatch {
    pub reference: String,
    pub entry: u64,
}
