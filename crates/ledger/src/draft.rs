//! A change while it is being decided. It is thrown away whole on a refusal.

use std::{cell::RefCell, collections::BTreeMap, sync::Arc};

use valetkey_protocol::{Address, Attestation, Digest, Evidence, Refusal, Result, Timestamp};

use crate::{
    Entry, Head, Listing, Marker, Rules, Sealed, State,
    amendment::is_large,
    meter::{Meter, Metered},
    money::Books,
    records::{AccountBackfill, Backfill, Balances, Key, KeyRefusals, KnownSigner, Milestone, Occasion, Record},
    suspect::Suspect,
};

/// What a stale request can still get.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lateness {
    Refused,
    /// It can make a claim, and so find an earlier result. It can never be used up, and so never gains an authority.
    OnlyRepeats,
}

/// Other crates cannot name this type, and so cannot write a [`Command`](crate::Command) of their own.
///
/// It reads and writes records here, judges signatures in `authority`, and moves money and charges keys in `money`. All
/// else is a function of its subject, in `commands`.
#[expect(missing_debug_implementations, reason = "it borrows a store")]
pub struct Draft<'a> {
    pub(crate) rules: &'a Rules,
    method: &'static str,
    pub(crate) now: Timestamp,
    pub(crate) head: Head,
    base: Metered<'a, dyn State + 'a>,
    next_id: u64,
    records: BTreeMap<Key, Record>,
    pub(crate) signers: Vec<Address>,
    pub(crate) wallets: Vec<Address>,
    pub(crate) attestation: Option<Attestation>,
    pub(crate) attempt: Option<Digest>,
    /// If the request turns out to be a repeat: the entry that made its change.
    pub(crate) repeat_of: Option<Arc<Entry>>,
    pub(crate) lateness: Lateness,
    pub(crate) suspects: RefCell<Vec<Suspect>>,
    markers: Vec<Marker>,
    /// For movements of earlier entries.
    pub(crate) late_listings: Vec<Listing>,
    pub(crate) books: Books,
    /// A wallet whose keys have to be summarised, in entries of their own, before this change can be decided.
    pub(crate) awaits_summaries: Option<Address>,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(
        method: &'static str,
        rules: &'a Rules,
        base: Metered<'a, dyn State + 'a>,
        head: &Head,
        now: Timestamp,
    ) -> Self {
        Self {
            rules,
            method,
            now: now.max(head.at),
            head: *head,
            base,
            next_id: head.next,
            records: BTreeMap::new(),
            signers: Vec::new(),
            wallets: Vec::new(),
            attestation: None,
            attempt: None,
            repeat_of: None,
            lateness: Lateness::Refused,
            suspects: RefCell::default(),
            markers: Vec::new(),
            late_listings: Vec::new(),
            books: Books::default(),
            awaits_summaries: None,
        }
    }

    pub(crate) fn method(&self) -> &'static str {
        self.method
    }

    pub(crate) fn meter(&self) -> &'a Meter {
        self.base.meter
    }

    /// The state before this change, with no count of what is read.
    pub(crate) fn unmetered(&self) -> &dyn State {
        self.base.base
    }

    /// The state with this draft's changes in it.
    pub(crate) fn state(&self) -> &dyn State {
        self
    }

    pub(crate) fn put(&mut self, record: impl Into<Record>) {
        let record = record.into();
        self.records.insert(record.key(), record);
    }

    pub(crate) fn record_milestone(&mut self, occasion: Occasion, at: Timestamp) {
        self.put(Milestone { occasion, at, entry: self.head.next });
    }

    /// Writes again markers that earlier changes wrote.
    pub(crate) fn restore_markers(&mut self, markers: impl IntoIterator<Item = Marker>) {
        self.markers.extend(markers);
    }

    pub(crate) fn new_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id - 1
    }

    /// The session key, if it is one, whose authority this change has for `wallet`.
    pub(crate) fn key_acting_for(&self, wallet: Address) -> Option<Address> {
        self.wallets
            .iter()
            .zip(&self.signers)
            .find(|(it, signer)| **it == wallet && **signer != wallet)
            .map(|(_, key)| *key)
    }

    /// For a request that holds a credential: any token can read a wallet's history.
    pub(crate) fn keep_out_of_history(&mut self) {
        self.wallets.clear();
    }

    /// Writes `marker`. If an earlier change has, it gives the refusal `if_used`.
    pub(crate) fn use_marker(&mut self, marker: Marker, if_used: impl FnOnce() -> Refusal) -> Result<()> {
        if self.base.is_marked(&marker)? {
            return Err(if_used());
        }
        if !self.markers.contains(&marker) {
            self.markers.push(marker);
        }
        Ok(())
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.records.is_empty() || !self.markers.is_empty()
    }

    /// Makes the journal entry. `answer` is the result, as JSON.
    pub(crate) fn seal(mut self, evidence: Evidence, answer: String) -> Result<Sealed> {
        if self.state().view::<Milestone>(Occasion::LongRequests)?.is_none() {
            self.record_milestone(Occasion::LongRequests, self.long_requests_after()?);
        }
        if self.head == Head::EMPTY {
            self.put(Backfill { unread: None });
            self.put(AccountBackfill { unread: None });
        }
        let attested = self.attestation.map(|it| it.wallet);
        for signer in self.signers.clone().into_iter().filter(|signer| Some(*signer) != attested) {
            if self.state().view::<KnownSigner>(signer)?.is_none() {
                self.put(KnownSigner::new(signer, &evidence));
            }
        }
        let listings = self.listings()?;
        let key_refusals = self.refusals_of_changed_keys()?;
        let (movements, charges) = self.books.close(self.rules)?;
        let mut entry = Entry {
            number: self.head.next,
            next: self.next_id.max(self.head.next + 1),
            at: self.now,
            swept_to: self.head.swept_to.max(self.now.minus(self.rules.request_window)),
            method: self.method.to_owned(),
            evidence,
            signers: self.signers,
            wallets: self.wallets,
            answer,
            movements,
            charges,
            markers: self.markers,
            records: self.records.into_values().collect(),
            listings,
            amendments: Vec::new(),
            lists_payments: true,
            attestation: self.attestation,
            attempt: self.attempt,
            is_accounted_for: true,
            key_refusals,
        };
        account_for(&mut entry, &self.base)?;
        Sealed::new(&self.head, entry, &self.base)
    }

    fn refusals_of_changed_keys(&self) -> Result<Vec<KeyRefusals>> {
        let mut refusals = Vec::new();
        for key in self.records.keys() {
            // A grant that this change makes has none.
            if let &Key::Grant(id) = key
                && id < self.head.next
            {
                refusals.extend(self.state().get::<KeyRefusals>(id)?);
            }
        }
        Ok(refusals)
    }

    fn listings(&self) -> Result<Vec<Listing>> {
        let mut listings = self.late_listings.clone();
        for (key, record) in &self.records {
            let after = record.memberships();
            // Only orders can leave their last list.
            if after.is_empty() && !matches!(key, Key::KeyOrders(_)) {
                continue;
            }
            let before = self.base.record(key)?.map(|record| record.memberships()).unwrap_or_default();
            for (these, others, present) in [(&before, &after, false), (&after, &before, true)] {
                let changed = these.iter().filter(|membership| !others.contains(membership));
                listings.extend(changed.map(|(list, item)| Listing { list: list.clone(), item: *item, present }));
            }
        }
        Ok(listings)
    }
}

/// `before` is the state that `entry` was decided on.
fn account_for(entry: &mut Entry, before: &dyn State) -> Result<()> {
    let listings = entry.account_listings(before)?;
    entry.listings.extend(listings);
    let closing = entry.closing_balances(|wallet| match entry.balances_of(wallet) {
        Some(after) => Ok(before.record(&Key::Balances(wallet))?.is_some_and(|it| is_large(&it)).then_some(after)),
        None => Balances::of(before, wallet).map(Some),
    })?;
    if !closing.is_empty() {
        entry.records.extend(closing.into_iter().map(Record::from));
        entry.records.sort_by_key(Record::key);
    }
    Ok(())
}

impl State for Draft<'_> {
    fn record(&self, key: &Key) -> Result<Option<Record>> {
        self.records.get(key).map_or_else(|| self.base.record(key), |record| Ok(Some(record.clone())))
    }

    fn is_marked(&self, marker: &Marker) -> Result<bool> {
        self.base.is_marked(marker)
    }

    fn entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        self.base.entry(id)
    }

    fn stored_entry(&self, id: u64) -> Result<Option<Arc<Entry>>> {
        self.base.stored_entry(id)
    }

    fn load_ahead(&self, keys: &[Key], ids: &[u64]) -> Result<()> {
        self.base.load_ahead(keys, ids)
    }
}
