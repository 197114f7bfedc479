//! Gives the entries of format 1 what later ones make for themselves: the lists of `get_payments`, and the record
//! that each signer is no contract. Their own bytes cannot change, so new entries hold it.

use std::collections::BTreeMap;

use valetkey_protocol::{Address, Evidence, Result};

use super::{Command, Names};
use crate::{
    Entry, Item, List, Listing, State,
    draft::Draft,
    records::{Backfill, Key, KnownSigner, SessionKey},
};

/// About how many listings and records make an entry of a fair size.
const STEP: usize = 4000;

/// One step of that. [`Self::begin`] it, and let it [`Self::read`] what it [wants](Self::unread), before it is decided.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ListHistory {
    from: u64,
    /// `None` once it has met the end of format 1.
    next: Option<u64>,
    listings: Vec<Listing>,
    /// Movements, each with the key that paid it.
    paid: Vec<(Address, u64)>,
    signers: BTreeMap<Address, KnownSigner>,
}

impl ListHistory {
    /// `None` if nothing is left to do. The ledger must not be empty.
    pub fn begin(state: &dyn State) -> Result<Option<Self>> {
        let (listings, paid, signers) = Default::default();
        Ok(unread(state)?.map(|from| Self { from, next: Some(from), listings, paid, signers }))
    }

    /// The number of the entry that it should read next, unless it has read enough.
    pub fn unread(&self) -> Option<u64> {
        self.next.filter(|_| self.listings.len() + self.paid.len() + self.signers.len() < STEP)
    }

    /// Takes the next entry, or `None` at the journal's end.
    pub fn read(&mut self, entry: Option<&Entry>) {
        let entry = entry.filter(|entry| !entry.lists_payments);
        self.next = entry.map(|entry| entry.next);
        let Some(entry) = entry else { return };
        for movement in &entry.movements {
            self.listings.extend(entry.payment_listings(movement));
            self.paid.extend(movement.session_key.map(|key| (key, movement.id)));
        }
        for &signer in &entry.signers {
            self.signers.entry(signer).or_insert_with(|| KnownSigner::new(signer, &entry.evidence));
        }
    }

    /// Steps past one id of an entry that cannot be read.
    pub fn skip(&mut self) {
        self.next = self.next.map(|next| next + 1);
    }
}

fn unread(state: &dyn State) -> Result<Option<u64>> {
    Ok(state.view::<Backfill>(())?.map_or(Some(1), |backfill| backfill.unread))
}

impl Command for ListHistory {
    type Output = ();

    fn method(&self) -> &'static str {
        "list_history"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: "{}".into() }
    }

    fn names(&self, names: &mut Names) {
        names.records.extend(self.signers.keys().flat_map(|&it| [Key::KnownSigner(it), Key::SessionKey(it)]));
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        // Another broker has made this step.
        if unread(draft)? != Some(self.from) {
            return Ok(());
        }
        draft.late_listings.clone_from(&self.listings);
        for &(key, id) in &self.paid {
            let list = List::PaidBy(draft.state().require_view::<SessionKey>(key)?.grant_id);
            draft.late_listings.push(Listing { list, item: Item::new(id), present: true });
        }
        for signer in self.signers.values() {
            if draft.state().view::<KnownSigner>(signer.address)?.is_none() {
                draft.put(signer.clone());
            }
        }
        draft.put(Backfill { unread: self.next });
        Ok(())
    }
}
