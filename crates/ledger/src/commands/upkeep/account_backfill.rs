//! Gives the entries from before format 5 what later ones [make for themselves](crate::accounting). Their own bytes
//! cannot change, so new entries hold it.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use valetkey_protocol::{Address, Evidence, Result};

use crate::{
    Command, Entry, Listing, Names, State,
    amendment::is_large,
    draft::Draft,
    records::{AccountBackfill, Balances, ClosingBalances, Key, Record, Stored},
};

/// About how many listings and records make an entry of a fair size.
const STEP: usize = 4000;

/// One reading of the journal. It always begins at the first entry, since an amendment needs the record before it.
#[derive(Debug)]
pub struct AccountPass {
    /// `None` once it has met the end of the old entries.
    next: Option<u64>,
    /// The latest balances of each wallet whose next payment may be in an entry that lacks them.
    balances: HashMap<Address, Arc<Balances>>,
    withdrawers: HashSet<Address>,
    step: AccountStep,
}

/// What some entries lack. It does nothing if another broker has stored that.
#[derive(Clone, Debug, Default)]
pub struct AccountStep {
    from: u64,
    next: Option<u64>,
    listings: Vec<Listing>,
    closing: Vec<ClosingBalances>,
}

impl AccountPass {
    /// `None` if nothing is left to do.
    pub fn begin(state: &dyn State) -> Result<Option<Self>> {
        Ok(AccountBackfill::next_unread(state)?.map(|from| Self {
            next: Some(1),
            balances: HashMap::new(),
            withdrawers: HashSet::new(),
            step: AccountStep { from, ..AccountStep::default() },
        }))
    }

    /// The number of the entry that it should read next, unless a step should be taken first.
    pub fn unread(&self) -> Option<u64> {
        self.next.filter(|_| self.step.listings.len() + self.step.closing.len() < STEP)
    }

    /// Takes the next entry as it is stored, or `None` at the journal's end.
    pub fn read(&mut self, entry: Option<&Entry>, state: &dyn State) -> Result<()> {
        let entry = entry.filter(|entry| !entry.is_accounted_for);
        self.next = entry.map(|entry| entry.next);
        let Some(entry) = entry else { return Ok(()) };
        self.follow_balances(entry);
        if entry.number >= self.step.from {
            self.step.listings.extend(entry.account_listings(state)?);
            let lacking =
                |wallet| Ok(self.balances.get(&wallet).filter(|_| entry.balances_of(wallet).is_none()).cloned());
            self.step.closing.extend(entry.closing_balances(lacking)?);
        }
        Ok(())
    }

    /// Steps past one id of an entry that cannot be read, and that may have changed any balance.
    pub fn skip(&mut self) {
        self.next = self.next.map(|next| next + 1);
        self.balances.clear();
    }

    /// Gives what it has found since the last step.
    pub fn take_step(&mut self) -> AccountStep {
        let following = AccountStep { from: self.next.unwrap_or_default(), ..AccountStep::default() };
        AccountStep { next: self.next, ..std::mem::replace(&mut self.step, following) }
    }

    pub fn is_done(&self) -> bool {
        self.next.is_none()
    }

    fn follow_balances(&mut self, entry: &Entry) {
        for record in &entry.records {
            if let Record::Withdrawal(withdrawal) = record {
                self.withdrawers.insert(withdrawal.wallet());
            }
        }
        let mut changed = entry.records.clone();
        for amendment in entry.amendments() {
            if let Key::Balances(wallet) = amendment.key() {
                let before = self.balances.remove(wallet).map(Record::Balances);
                changed.extend(amendment.apply(before.as_ref()).ok());
            }
        }
        for record in changed {
            let Some(balances) = Balances::from_record(record.clone()) else { continue };
            let wallet = balances.wallet();
            // An entry that has made them small again still lacks them.
            if is_large(&record) || self.withdrawers.contains(&wallet) || entry.balances_of(wallet).is_none() {
                self.balances.insert(wallet, balances);
            } else {
                self.balances.remove(&wallet);
            }
        }
    }
}

impl Command for AccountStep {
    type Output = ();

    fn method(&self) -> &'static str {
        "list_accounts"
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: "{}".into() }
    }

    fn names(&self, _: &mut Names) {}

    fn decide(&self, draft: &mut Draft<'_>) -> Result<()> {
        if AccountBackfill::next_unread(draft)? == Some(self.from) {
            draft.late_listings.clone_from(&self.listings);
            self.closing.iter().for_each(|closing| draft.put(closing.clone()));
            draft.put(AccountBackfill { unread: self.next });
        }
        Ok(())
    }
}
