use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Digest, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Invitation {
    /// The code itself is told only to whoever asked for it.
    pub code_hash: Digest,
    /// `None` for the operator.
    pub inviter: Option<Address>,
    pub invitee: Option<Address>,
    pub uses_left: u64,
    pub expires_at: Timestamp,
}
