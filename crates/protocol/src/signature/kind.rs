use crate::{Address, Digest, Result};

/// All that the rest of the code asks about one kind of key. Each kind's file has one, as `KIND`.
pub(super) struct Kind {
    /// Whether these bytes are meant as its signature. The first kind that says so reads them.
    pub(super) has_form: fn(&[u8]) -> bool,
    /// The address that signed the digest with these bytes.
    pub(super) signer: fn(&[u8], &Digest) -> Result<Address>,
    pub(super) on_chains: OnChains,
}

/// Whether a key can move tokens that are sent to its address on a chain.
pub(super) enum OnChains {
    Accepted,
    /// It cannot, so a withdrawal to it is refused. The function gives the address that a signature says it is by.
    Unknown {
        named_signer: fn(&[u8]) -> Option<Address>,
    },
}
