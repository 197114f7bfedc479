use serde::{Deserialize, Serialize};
use valetkey_protocol::{Address, Evidence, Timestamp};

/// A wallet that has logged in, registered or had a deposit. Being paid by a transfer makes none, since anyone can send one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wallet {
    pub address: Address,
    /// Given at the first login, for good.
    pub tag: Option<String>,
    /// Whether it has registered, or logged in while registration was open.
    pub is_member: bool,
    /// Rises when the wallet's plain logins are ended.
    pub login_epoch: u64,
}

impl Wallet {
    pub(crate) fn new(address: Address) -> Self {
        Self { address, tag: None, is_member: false, login_epoch: 0 }
    }
}

/// An address whose signature has been accepted offline. It is no contract, so no node is ever believed about it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KnownSigner {
    pub address: Address,
    /// Whether it signs by Ed25519 or M of N, so that tokens which are sent to it on a chain are lost.
    pub is_unfit_for_chains: bool,
}

impl KnownSigner {
    pub(crate) fn new(address: Address, evidence: &Evidence) -> Self {
        Self { address, is_unfit_for_chains: evidence.is_unfit_for_chains(address) }
    }
}

/// Finds the wallet of a user tag.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tag {
    pub tag: String,
    pub wallet: Address,
}

/// The grants that a wallet itself has made, and that were neither revoked nor replaced, oldest first. Expired ones linger until it changes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Keyring {
    pub wallet: Address,
    pub keys: Vec<LiveKey>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LiveKey {
    pub grant_id: u64,
    pub application: String,
    pub expires_at: Timestamp,
    #[serde(default)]
    pub summary: Option<KeySummary>,
}

/// What a change to many keys needs to know of each, so that it need not read their grants. Formats before 4 had none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KeySummary {
    pub address: Address,
    pub paused: bool,
}
