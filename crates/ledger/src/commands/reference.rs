//! References, which make a payment safe to send again.

use alloy_primitives::keccak256;
use serde::{Serialize, de::DeserializeOwned};
use valetkey_protocol::{Address, Reason, Result, excerpt};

use crate::{codec, draft::Draft, records::Reference, state::damaged};

impl Draft<'_> {
    /// The first result, if `text` has been used for the same method and `terms`. Otherwise takes the reference
    /// for this change.
    pub(super) fn first_result<T: DeserializeOwned>(
        &mut self,
        owner: Address,
        text: &str,
        terms: impl Serialize,
    ) -> Result<Option<T>> {
        let terms = keccak256(codec::encode(&(self.method, terms)));
        let Some(known) = self.state().get::<Reference>((owner, text.to_owned()))? else {
            self.put(Reference { owner, text: text.to_owned(), terms, entry: self.head.next });
            return Ok(None);
        };
        let first = self.state().require_entry(known.entry)?;
        if known.terms != terms {
            let hint =
                format_args!("{:?} names a {} with other terms; use a new reference", excerpt(text), first.method);
            return Err(Reason::ReferenceConflict.because(hint).at("reference"));
        }
        serde_json::from_str(&first.answer).map(Some).map_err(damaged)
    }
}
