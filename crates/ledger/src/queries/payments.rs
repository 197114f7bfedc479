//! Payments by cursor.

use valetkey_protocol::{
    Account, Address, Operator, Result, Symbol,
    methods::{AdminGetPayments, GetPayments, Payment, Payments, Sort, Transaction, TransactionType},
};

use super::{AdminQuery, Query, Reading, movements_of, transaction};
use crate::{
    Entry, Item, List, ListHistory, Movement, Party,
    purpose::Purpose,
    records::{Balances, Key, Reference, UsedAssets},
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
    ListHistory::check_done(reading.state())?;
    let movements = movements_of(reading.archive, &matching(reading, viewer, query)?)?;
    let wallets = movements.iter().flat_map(|(it, _)| [it.from, it.to]).filter_map(Account::wallet);
    reading.archive.load_ahead(&wallets.map(Key::Wallet).collect::<Vec<_>>(), &[])?;
    let rows = movements.iter().map(|(movement, entry)| payment(reading, viewer, movement, entry));
    Ok(Payments::new(rows.collect::<Result<_>>()?))
}

fn matching(reading: &Reading<'_>, viewer: Viewer, query: &GetPayments) -> Result<Vec<u64>> {
    let lowest = query.after.map_or(Some(0), |after| after.checked_add(1));
    let highest = query.before.map_or(Some(u64::MAX), |before| before.checked_sub(1));
    let Some((lowest, highest)) = lowest.zip(highest).filter(|(lowest, highest)| lowest <= highest) else {
        return Ok(Vec::new());
    };
    let (page, mut before) = (query.page(), sources(reading, viewer, query)?);
    let listed = loop {
        let listed = reading.archive.list_within(&before.lists, Item::new(lowest)..=Item::new(highest), page)?;
        // A payment that has made a new source meanwhile, such as the first in an asset, would fall behind the cursor.
        let after = sources(reading, viewer, query)?;
        if after == before {
            break listed;
        }
        before = after;
    };
    let unlisted = before.ids.into_iter().filter(|id| (lowest..=highest).contains(id));
    let mut ids: Vec<u64> = listed.iter().map(|item| item.id).chain(unlisted).collect();
    ids.sort_unstable();
    if page.sort == Sort::Descending {
        ids.reverse();
    }
    ids.truncate(page.limit);
    Ok(ids)
}

fn sources(reading: &Reading<'_>, viewer: Viewer, query: &GetPayments) -> Result<Sources> {
    let wallet = viewer.wallet();
    let (party, mut sources) = (wallet.map_or(Party::Everyone, Party::Wallet), Sources::default());
    if let Some(key) = query.session_key {
        let grant = reading.state().grant_of(key)?.filter(|grant| wallet.is_none_or(|wallet| wallet == grant.wallet));
        sources.lists.extend(grant.map(|grant| List::PaidBy(grant.id)));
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
/// operator's.
fn named_by(reading: &Reading<'_>, viewer: Viewer, wallet: Address, text: &str) -> Result<Vec<u64>> {
    let operator = matches!(viewer, Viewer::Operator(_)).then_some(reading.rules.context.broker);
    let mut ids = Vec::new();
    for owner in operator.filter(|broker| *broker != wallet).into_iter().chain([wallet]) {
        if let Some(reference) = reading.state().view::<Reference>((owner, text.to_owned()))? {
            let entry = reading.state().require_entry(reference.entry)?;
            ids.extend(entry.movements.iter().filter(|it| [it.from, it.to].contains(&wallet.into())).map(|it| it.id));
        }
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
