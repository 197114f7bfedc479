//! Gives the entries of format 1 what later ones make for themselves: the lists of `get_payments`, and the record
//! that each signer is no contract. Their own bytes cannot change, so new entries hold it.

use std::collections::{BTreeMap, BTreeSet};

use valetkey_protocol::{Address, Evidence, Result, Symbol};

use crate::{
    Command, Entry, Item, List, Listing, Names, NoteDevMode, State,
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
        Ok(Backfill::next_unread(state)?.map(|from| Self {
            from,
            next: Some(from),
            listings: Default::default(),
            paid: Default::default(),
            signers: Default::default(),
            assets: Default::default(),
        }))
    }

    /// Refuses for now, if there are steps left. A ledger of format 1 can be restored under a running broker.
    pub fn check_done(state: &dyn State) -> Result<()> {
        Backfill::check_done(state)
    }

    /// Refuses `command` while there are steps left, unless a start makes it before those. The lists must take old
    /// movements first.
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
        if Backfill::next_unread(draft)? != Some(self.from) {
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
