//! Payments by cursor.

use std::{collections::BTreeSet, ops::Range};

use valetkey_protocol::{
    Account, Address, Operator, Result, Symbol, Timestamp,
    methods::{AdminGetPayments, GetPayments, Page, Payment, Payments, Sort, Transaction, TransactionType},
};

use super::{AdminQuery, Query, Reading, account, transaction, transactions::movements_of};
use crate::{
    Archive, Entry, Item, List, Movement, Party, State,
    movement_references::Purpose,
    places::place_of,
    records::{AccountBackfill, Backfill, Balances, FirstBatch, Grant, Key, Reference, UsedAssets},
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Viewer {
    Wallet(Address),
    /// Looks at one wallet, or at all.
    Operator(Option<Address>),
}

/// Where the matching payments are found.
#[derive(Default, PartialEq, Eq)]
struct Sources {
    lists: Vec<List>,
    ids: Vec<u64>,
}

impl Query for GetPayments {
    fn answer(&self, reading: &Reading<'_>) -> Result<Payments> {
        let wallet = reading.wallet()?;
        let payments = payments(reading, Viewer::Wallet(wallet), self)?;
        if payments.payments.is_empty() {
            reading.refuse_unnamed_wallet(wallet)?;
        }
        Ok(payments)
    }
}

impl AdminQuery for AdminGetPayments {
    fn answer(&self, _: Operator, reading: &Reading<'_>) -> Result<Payments> {
        payments(reading, Viewer::Operator(self.wallet), &self.selection())
    }
}

fn payments(reading: &Reading<'_>, viewer: Viewer, query: &GetPayments) -> Result<Payments> {
    Backfill::check_done(reading.state())?;
    AccountBackfill::check_done(reading.state())?;
    let movements = movements_of(&reading.archive, &matching(reading, viewer, query)?)?;
    let wallets = movements.iter().flat_map(|(it, _)| [it.from, it.to]).filter_map(Account::wallet);
    let mut needed: Vec<Key> = wallets.map(Key::Wallet).collect();
    needed.extend(viewer.wallet().map(|wallet| account::needs(wallet, &movements)).unwrap_or_default());
    reading.archive.load_ahead(&needed, &[])?;

    let rows = movements.iter().map(|(movement, entry)| payment(reading, viewer, movement, entry));
    let mut rows = rows.collect::<Result<Vec<_>>>()?;
    if let Some(wallet) = viewer.wallet() {
        account::fill_in(reading.state(), wallet, &movements, &mut rows)?;
    }
    Ok(Payments::new(rows))
}

fn matching(reading: &Reading<'_>, viewer: Viewer, query: &GetPayments) -> Result<Vec<u64>> {
    let by_cursor = query.after.map_or(0, |after| after.saturating_add(1))..query.before.unwrap_or(u64::MAX);
    let mut before = sources(reading, viewer, query)?;
    loop {
        let ids = before.page(reading, within_times(reading, &before, query, by_cursor.clone())?, query.page())?;
        // A payment that has made a new source meanwhile, such as the first in an asset, would fall behind the cursor.
        let after = sources(reading, viewer, query)?;
        if after == before {
            return Ok(ids);
        }
        before = after;
    }
}

/// Those of `ids` that lie between the query's times.
fn within_times(reading: &Reading<'_>, sources: &Sources, query: &GetPayments, ids: Range<u64>) -> Result<Range<u64>> {
    if query.since.is_none() && query.until.is_none() {
        return Ok(ids);
    }
    // It bounds the search, and keeps out any payment that is made after it.
    let newest = sources.page(reading, ids.clone(), Page { offset: 0, limit: 1, sort: Sort::Descending })?;
    let Some(newest) = newest.first() else { return Ok(0..0) };
    let mut ids = ids.start.max(1)..newest + 1;
    if let Some(since) = query.since {
        ids.start = place_of(&reading.archive, Timestamp::from_secs(since), ids.clone())?;
    }
    if let Some(until) = query.until {
        ids.end = place_of(&reading.archive, Timestamp::from_secs(until), ids.clone())?;
    }
    Ok(ids)
}

impl Sources {
    fn page(&self, reading: &Reading<'_>, within: Range<u64>, page: Page) -> Result<Vec<u64>> {
        if within.is_empty() {
            return Ok(Vec::new());
        }
        let bounds = Item::new(within.start)..=Item::new(within.end - 1);
        let listed = reading.archive.list_within(&self.lists, bounds, page)?;
        let unlisted = self.ids.iter().copied().filter(|id| within.contains(id));
        let mut ids: Vec<u64> = listed.iter().map(|item| item.id).chain(unlisted).collect();
        ids.sort_unstable();
        if page.sort == Sort::Descending {
            ids.reverse();
        }
        ids.truncate(page.limit);
        Ok(ids)
    }
}

fn sources(reading: &Reading<'_>, viewer: Viewer, query: &GetPayments) -> Result<Sources> {
    let wallet = viewer.wallet();
    let party = wallet.map_or(Party::Everyone, Party::Wallet);
    let mut sources = Sources::default();
    let is_visible = |grant: &Grant| wallet.is_none_or(|wallet| wallet == grant.wallet);
    if let Some(key) = query.session_key {
        let grant = reading.state().grant_of(key)?.filter(|grant| is_visible(grant));
        sources.lists.extend(grant.map(|grant| List::PaidBy(grant.id)));
    } else if let Some(id) = query.key_id {
        if reading.state().view::<Grant>(id)?.is_some_and(|grant| is_visible(&grant)) {
            sources.lists.extend([List::PaidBy(id), List::OnAccountOf(id)]);
        }
    } else if let Some(text) = &query.reference {
        sources.lists.push(List::Referenced(party, text.clone()));
        sources.ids = wallet.map(|wallet| named_by(reading, viewer, wallet, text)).transpose()?.unwrap_or_default();
    } else {
        let assets: Vec<Symbol> = match (&query.asset, wallet) {
            (Some(asset), _) => vec![asset.clone()],
            (None, Some(wallet)) => {
                Balances::of(reading.state(), wallet)?.rows().into_iter().map(|it| it.asset).collect()
            }
            (None, None) => Vec::from_iter(reading.state().get::<UsedAssets>(())?.unwrap_or_default().symbols),
        };
        for asset in assets {
            sources.lists.extend(TransactionType::ALL.iter().map(|&kind| List::Movements(party, asset.clone(), kind)));
            sources.lists.extend(wallet.map(|wallet| List::Payouts(wallet, asset)));
        }
    }
    Ok(sources)
}

/// The wallet's movements in the entries that took the reference `text`: its own, and for the operator also the
/// operator's. With them, what it was paid in the first batch under that text.
fn named_by(reading: &Reading<'_>, viewer: Viewer, wallet: Address, text: &str) -> Result<Vec<u64>> {
    let operator = matches!(viewer, Viewer::Operator(_)).then_some(reading.rules.context.broker);
    let state = reading.state();
    state.load_ahead(&[Key::Reference((wallet, text.to_owned())), Key::FirstBatch(text.to_owned())], &[])?;
    let mut numbers = BTreeSet::from_iter(state.view::<FirstBatch>(text.to_owned())?.map(|batch| batch.entry));
    for owner in operator.into_iter().chain([wallet]) {
        numbers.extend(state.view::<Reference>((owner, text.to_owned()))?.map(|reference| reference.entry));
    }
    let mut ids = Vec::new();
    for number in numbers {
        let entry = state.require_entry(number)?;
        ids.extend(entry.movements.iter().filter(|it| [it.from, it.to].contains(&wallet.into())).map(|it| it.id));
    }
    Ok(ids)
}

fn payment(reading: &Reading<'_>, viewer: Viewer, movement: &Movement, entry: &Entry) -> Result<Payment> {
    let session_key = movement.session_key.filter(|_| viewer.stands_for(movement.from.wallet()));
    let mut payment = Payment::new(Transaction { session_key, ..transaction(reading.state(), movement, entry.at)? });
    let purpose = entry.purpose_of(movement);
    let is_told = |it: &Purpose<'_>| {
        viewer.stands_for(Some(it.author())) || viewer.stands_for(entry.informed_receiver(movement, *it))
    };
    payment.reference = purpose.filter(is_told).map(|purpose| purpose.reference().to_owned());
    payment.hold_id = if let Some(Purpose::Hold(hold)) = purpose { Some(hold.id) } else { None };
    payment.refund_of = entry.refunds().map(|refunds| refunds.payment_id);
    payment.tx_hash = movement.origin.map(|origin| origin.tx_hash);
    Ok(payment)
}

impl Viewer {
    fn wallet(self) -> Option<Address> {
        match self {
            Self::Wallet(wallet) => Some(wallet),
            Self::Operator(wallet) => wallet,
        }
    }

    /// Whether it sees what is meant for `wallet` alone. The operator sees all.
    fn stands_for(self, wallet: Option<Address>) -> bool {
        matches!(self, Self::Operator(_)) || self.wallet() == wallet
    }
}
