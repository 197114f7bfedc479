use std::fmt;

use valetkey_protocol::{Reason, Refusal};

/// The refusal for stored data that contradicts itself.
pub(crate) fn damaged(finding: impl fmt::Display) -> Refusal {
    Reason::Internal.because(format_args!("the store is damaged: {finding}"))
}
