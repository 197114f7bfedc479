//! Gives the entries of format 1 what later ones make for themselves: the lists of `get_payments`, and the record
//! that each signer is no contract. Their own bytes cannot change, so new entries hold it.

use std::collections::{BTreeMap, BTreeSet};

use valetkey_protocol::{Address, Evidence, Reason, Result, Symbol};

use super::{Command, Names};
use crate::{
    Entry, Item, List, Listing, NoteDevMode, State,
    draft::Draft,
    records::{Backfill, Key, KnownSigner, Record, SessionKey},
};

const METHOD: &str = "list_history";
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
    assets: BTreeSet<Symbol>,
}

impl ListHistory {
    /// `None` if nothing is left to do.
    pub fn begin(state: &dyn State) -> Result<Option<Self>> {
        let (listings, paid, signers, assets) = Default::default();
        Ok(unread(state)?.map(|from| Self { from, next: Some(from), listings, paid, signers, assets }))
    }

    /// Refuses for now, if there are steps left. A ledger of format 1 can be restored under a running broker.
    pub fn check_done(state: &dyn State) -> Result<()> {
        unread(state)?.map_or(Ok(()), |_| Err(Reason::Unavailable.because("the ledger's history is being indexed")))
    }

    /// The same, unless `command` is one that a start makes before that. The lists must take old movements first.
    pub fn check_turn(command: &impl Command, state: &dyn State) -> Result<()> {
        if [METHOD, NoteDevMode.method()].contains(&command.method()) { Ok(()) } else { Self::check_done(state) }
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
        for record in &entry.records {
            if let Record::AssetTerms(terms) = record {
                self.assets.insert(terms.symbol.clone());
            }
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
    match state.view::<Backfill>(())? {
        Some(backfill) => Ok(backfill.unread),
        // An entry that cannot be read is there all the same.
        None => Ok((!matches!(state.stored_entry(1), Ok(None))).then_some(1)),
    }
}

impl Command for ListHistory {
    type Output = ();

    fn method(&self) -> &'static str {
        METHOD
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
        draft.note_assets(self.assets.iter().cloned())?;
        draft.put(Backfill { unread: self.next });
        Ok(())
    }
}
