//! The kinds that are one key, and so can be members of a group.

use super::{bytes::invalid, ed25519, kind::Kind, secp256k1};
use crate::Refusal;

/// secp256k1 has no tag, and is known by its length, so it comes first.
const KINDS: &[Kind] = &[secp256k1::KIND, ed25519::KIND];

pub(super) fn kind_of(bytes: &[u8]) -> Option<&'static Kind> {
    KINDS.iter().find(|kind| (kind.has_form)(bytes))
}

pub(super) fn unknown_form(bytes: &[u8]) -> Refusal {
    invalid(format_args!(
        "got {} bytes; expected 65 bytes (r, s, v), 64 (EIP-2098), or 97 bytes starting with 01 for Ed25519",
        bytes.len()
    ))
}
