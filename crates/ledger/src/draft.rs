//! A change while it is being decided. It is thrown away whole on a refusal.

use std::{collections::BTreeMap, sync::Arc};

use valetkey_protocol::{Address, Attestation, Reason, Result, Timestamp};

use crate::{
    Command, Entry, Head, Listing, Marker, Rules, Sealed, State,
    money::Books,
    records::{Backfill, Key, KnownSigner, Milestone, Occasion, Record},
};

/// Decides one command. The entry is `None` if the command succeeds with nothing to change, as a repeat does.
pub fn decide<C: Command>(
    command: &C,
    rules: &Rules,
    state: &dyn State,
    head: &Head,
    now: Timestamp,
) -> Result<(C::Output, Option<Sealed>)> {
    let mut draft = Draft {
        rules,
        method: command.method(),
        now: now.max(head.at),
        head: *head,
        base: state,
        next_id: head.next,
        records: BTreeMap::new(),
        signers: Vec::new(),
        wallets: Vec::new(),
        attestation: None,
        markers: Vec::new(),
        late_listings: Vec::new(),
        books: Books::default(),
    };
    let output = command.decide(&mut draft)?;
    if draft.records.is_empty() && draft.markers.is_empty() {
        return Ok((output, None));
    }

    if draft.state().view::<Milestone>(Occasion::LongRequests)?.is_none() {
        draft.record_milestone(Occasion::LongRequests, draft.long_requests_after()?);
    }
    if *head == Head::EMPTY {
        draft.put(Backfill { unread: None });
    }
    let (evidence, attested) = (command.evidence(), draft.attestation.map(|it| it.wallet));
    for signer in draft.signers.clone().into_iter().filter(|signer| Some(*signer) != attested) {
        if draft.state().view::<KnownSigner>(signer)?.is_none() {
            draft.put(KnownSigner::new(signer, &evidence));
        }
    }
    let listings = draft.listings()?;
    let (movements, charges) = draft.books.close(rules)?;
    let entry = Entry {
        number: head.next,
        next: draft.next_id.max(head.next + 1),
        at: draft.now,
        swept_to: draft.head.swept_to.max(draft.now.minus(rules.request_window)),
        method: command.method().to_owned(),
        evidence,
        signers: draft.signers,
        wallets: draft.wallets,
        answer: serde_json::to_string(&output).map_err(|error| Reason::Internal.because(error))?,
        movements,
        charges,
        markers: draft.markers,
        records: draft.records.into_values().collect(),
        listings,
        amendments: Vec::new(),
        lists_payments: true,
        attestation: draft.attestation,
    };
    Ok((output, Some(Sealed::new(head, entry, state)?)))
}

/// Other crates cannot name this type, and so cannot write a [`Command`] of their own.
///
/// Its methods live with their subject: reading and writing records here, judging signatures in `authority`, moving
/// money and charging keys in `money`, and the steps that several commands share in `commands`.
#[expect(missing_debug_implementations, reason = "it borrows a store")]
pub struct Draft<'a> {
    pub(crate) rules: &'a Rules,
    /// The method that hooks and references see. An approved payment is a transfer to them.
    pub(crate) method: &'static str,
    pub(crate) now: Timestamp,
    pub(crate) head: Head,
    base: &'a dyn State,
    next_id: u64,
    records: BTreeMap<Key, Record>,
    pub(crate) signers: Vec<Address>,
    pub(crate) wallets: Vec<Address>,
    pub(crate) attestation: Option<Attestation>,
    markers: Vec<Marker>,
    /// For movements of earlier entries.
    pub(crate) late_listings: Vec<Listing>,
    pub(crate) books: Books,
}

impl Draft<'_> {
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

    /// Writes `marker`, and says whether an earlier change had not.
    pub(crate) fn mark(&mut self, marker: Marker) -> Result<bool> {
        if !self.markers.contains(&marker) {
            self.markers.push(marker);
        }
        Ok(!self.base.is_marked(&marker)?)
    }

    fn listings(&self) -> Result<Vec<Listing>> {
        let mut listings = self.late_listings.clone();
        for (key, record) in &self.records {
            let after = record.memberships();
            if after.is_empty() {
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
