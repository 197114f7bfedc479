//! Setting the ledger's time back, after a wrong clock has carried it ahead.
//!
//! The rules count on time never going back. So the one entry that does it also mends what rested on the later time:
//! it writes again the replay markers that will matter again, and moves later spending to the new present.

use std::{
    collections::{BTreeSet, HashSet},
    time::Duration,
};

use valetkey_protocol::{
    Evidence, Operator, Reason, Refusal, Result, Timestamp,
    methods::{AdminResetTime, HoldStatus, Method, Page, Sort, TimeReset},
};

use super::{Expire, ExpireApproval};
use crate::{
    Archive, Command, Entry, Head, List, Marker, Names, Rules, State,
    commands::approvals,
    draft::Draft,
    places::first_entry_from,
    records::{Grant, Hold, Key, Keyring, Milestone, Occasion, Record, SubKeyring, Withdrawal, plain_record},
};

/// How far beyond its entry a marker's stamp can be, whatever the settings were then: a day for the request window or a
/// challenge's life, and an hour for `valid_until`.
const STAMP_LEAD: Duration = Duration::from_hours(25);
/// What one entry can hold.
const MOST_MARKERS: usize = 500_000;
/// How long the journal may be read for, before what is about to expire must be looked up again.
const PREPARATION: Duration = Duration::from_mins(10);
const MOST_EXPIRIES: usize = 100_000;

/// The journal is too long to read on the writer. So [`Self::begin`] it, and let it [`Self::read`] as much as there is,
/// before it is decided.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ResetTime {
    to: Timestamp,
    swept_to: Timestamp,
    unread: u64,
    markers: BTreeSet<Marker>,
    /// The grants, orders, limits, holds, withdrawals and approvals that changed after `to`, and all that ends by `prepared_until`.
    records: BTreeSet<Key>,
    keyrings: BTreeSet<Key>,
    prepared_until: Timestamp,
}

impl ResetTime {
    /// `now` is the ledger's time, and `to` the true one.
    pub fn begin(
        _: Operator,
        archive: &dyn Archive,
        head: &Head,
        rules: &Rules,
        now: Timestamp,
        to: Timestamp,
    ) -> Result<Self> {
        if !archive.list(&[List::OpenOrders], Page { offset: 0, limit: 1, sort: Sort::Ascending })?.is_empty() {
            return Err(unfinished());
        }
        let swept_to = to.minus(rules.request_window);
        let prepared_until = now.plus(PREPARATION);
        let expiring = Expire::due(archive, prepared_until, MOST_EXPIRIES)?;
        let approvals = ExpireApproval::due_except(archive, prepared_until, MOST_EXPIRIES, &HashSet::new())?;
        let approvals = approvals.into_iter().map(|expiry| Key::Approval(expiry.0));
        let records = expiring.into_iter().map(Expire::key).chain(approvals).collect();
        let mut reset = Self {
            to,
            swept_to,
            unread: 1,
            markers: Default::default(),
            records,
            keyrings: Default::default(),
            prepared_until,
        };

        let state: &dyn State = archive;
        let earliest = swept_to.minus(rules.request_window + STAMP_LEAD);
        reset.unread = match state.view::<Milestone>(Occasion::TimeReset)? {
            None => first_entry_from(state, earliest, 1, head.next)?,
            // That one has every marker from before it that matters now.
            Some(last) if last.at <= to && state.require_entry(last.entry)?.swept_to <= swept_to => {
                reset.read(&*state.require_entry(last.entry)?)?;
                first_entry_from(state, earliest, reset.unread, head.next)?
            }
            Some(_) => 1,
        };
        Ok(reset)
    }

    /// The number of the entry that it should read next.
    pub fn unread(&self) -> u64 {
        self.unread
    }

    pub fn read(&mut self, entry: &Entry) -> Result<()> {
        self.unread = entry.next;
        self.markers.extend(entry.markers.iter().filter(|marker| marker.stamped >= self.swept_to));
        if self.markers.len() > MOST_MARKERS {
            return Err(Reason::Unsupported.because(format_args!(
                "over {MOST_MARKERS} replay markers lie ahead of the clock, which is too many for one entry; the \
                 ledger's time runs a tenth slower, so try again when it is less far ahead"
            )));
        }
        if entry.at > self.to {
            let changed =
                entry.records.iter().map(Record::key).chain(entry.amendments().iter().map(|it| it.key().clone()));
            self.records.extend(changed.filter(|key| {
                matches!(
                    key,
                    Key::Grant(_)
                        | Key::Hold(_)
                        | Key::Withdrawal(_)
                        | Key::Approval(_)
                        | Key::KeyOrders(_)
                        | Key::WalletLimits(_)
                )
            }));
            let grants = entry.records.iter().filter_map(|it| if let Record::Grant(it) = it { Some(it) } else { None });
            self.keyrings.extend(grants.map(|grant| Key::Keyring(grant.wallet)));
        }
        Ok(())
    }
}

impl Command for ResetTime {
    type Output = TimeReset;

    fn method(&self) -> &'static str {
        AdminResetTime::NAME
    }

    fn evidence(&self) -> Evidence {
        Evidence::Operator { params: "{}".into() }
    }

    fn names(&self, names: &mut Names) {
        names.records.extend(self.records.iter().chain(&self.keyrings).cloned());
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<TimeReset> {
        let mut reset = self.clone();
        let from = draft.now;
        draft.load_ahead(&[], &Vec::from_iter(reset.unread..draft.head.next))?;
        while reset.unread < draft.head.next {
            reset.read(&*draft.state().require_entry(reset.unread)?)?;
        }
        if from <= self.to {
            return Ok(TimeReset::new(from, from));
        }
        let records =
            reset.records.iter().filter_map(|key| draft.record(key).transpose()).collect::<Result<Vec<_>>>()?;
        if from > self.prepared_until {
            return Err(Reason::Unavailable.because("reading the journal took over ten minutes; try again"));
        }
        // An end that is not yet recorded would be undone.
        if records.iter().any(|record| is_due(record, from)) {
            return Err(unfinished());
        }

        let long_requests_after = draft.long_requests_after()?;
        draft.now = self.to;
        draft.head.swept_to = draft.head.swept_to.min(self.swept_to);
        for record in records {
            match record {
                Record::Grant(grant) => rewind_grant(draft, &grant)?,
                Record::Approval(approval) => approvals::rewind(draft, &approval),
                Record::WalletLimits(limits) => draft.rewind_wallet_limits(&limits),
                // So that a refund finds the spending where it now is.
                Record::Hold(hold) if hold.status == HoldStatus::Pending && hold.created_at > self.to => {
                    draft.put(Hold { created_at: self.to, ..Hold::clone(&hold) });
                }
                Record::Withdrawal(it) if it.is_pending() && it.created_at > self.to => {
                    draft.put(Withdrawal { created_at: self.to, ..Withdrawal::clone(&it) });
                }
                Record::AssetTerms(_)
                | Record::Wallet(_)
                | Record::Balances(_)
                | Record::Reference(_)
                | Record::AppSession(_)
                | Record::Hold(_)
                | Record::Withdrawal(_)
                | Record::KeyOrders(_)
                | plain_record!() => {}
            }
        }
        if draft.state().view::<Milestone>(Occasion::Restore)?.is_some_and(|restore| restore.at > self.to) {
            draft.record_milestone(Occasion::Restore, self.to);
        }
        // It can move back only over stamps that no request has had.
        let used = reset.markers.iter().map(|it| it.stamped).rfind(|stamped| *stamped <= long_requests_after);
        draft.record_milestone(Occasion::LongRequests, long_requests_after.min(used.unwrap_or_default().max(self.to)));
        draft.record_milestone(Occasion::TimeReset, self.to);
        draft.restore_markers(reset.markers);
        Ok(TimeReset::new(from, self.to))
    }
}

fn unfinished() -> Refusal {
    Reason::Unavailable.because("keys, holds or approvals are still being expired; try again")
}

fn is_due(record: &Record, now: Timestamp) -> bool {
    match record {
        Record::Grant(grant) => grant.ended.is_none() && grant.expires_at <= now,
        Record::Hold(hold) => hold.is_due(now),
        Record::Approval(approval) => approval.is_due(now),
        Record::KeyOrders(orders) => orders.waiting().next().is_some(),
        Record::AssetTerms(_)
        | Record::Wallet(_)
        | Record::Balances(_)
        | Record::Reference(_)
        | Record::AppSession(_)
        | Record::Withdrawal(_)
        | Record::WalletLimits(_)
        | plain_record!() => false,
    }
}

fn rewind_grant(draft: &mut Draft<'_>, grant: &Grant) -> Result<()> {
    draft.rewind_spending(grant);
    // A keyring goes by the expiry alone, which for this key may be ahead again.
    let is_listed = |keyring: &Keyring| keyring.keys.iter().any(|key| key.grant_id == grant.id);
    if grant.ended.is_some()
        && let Some(mut keyring) = draft.state().get::<Keyring>(grant.wallet)?.filter(is_listed)
    {
        keyring.keys.retain(|key| key.grant_id != grant.id);
        draft.put(keyring);
    }
    if grant.ended.is_some()
        && let Some(mut sub_keys) = draft.state().get::<SubKeyring>(grant.wallet)?
        && sub_keys.keys.extract_if(.., |key| key.grant_id == grant.id).count() > 0
    {
        draft.put(sub_keys);
    }
    Ok(())
}
