use valetkey_protocol::{
    Operator, Reason, Result,
    methods::{
        AdminGetWallet, FindHolds, GetHolds, GetKeyDetails, GetUserTag, HoldStatus, Holds, KeyDetails, KeyList, Page,
        Sort, UserTag, WalletOverview,
    },
};

use super::{AdminQuery, Query, Reading, wanted};
use crate::{
    List,
    records::{Balances, Grant, Hold, Key, KeyRefusals, Wallet, WalletLimits, live_grants},
};

/// Nothing else bounds how many a wallet can have pending.
const MOST_HOLDS_IN_OVERVIEW: usize = 10_000;

impl Query for GetKeyDetails {
    fn answer(&self, reading: &Reading<'_>) -> Result<KeyList> {
        let wallet = reading.wallet()?;
        let page = self.page();
        reading.state().load_ahead(&[Key::WalletLimits(wallet)], &[])?;
        let ids: Vec<u64> = if self.include_ended == Some(true) {
            reading.ids(&[List::Grants(wallet)], page)?
        } else {
            live_grants(reading.state(), wallet, reading.now)?
                .into_iter()
                .rev()
                .skip(page.offset)
                .take(page.limit)
                .collect()
        };
        if ids.is_empty() {
            reading.refuse_unnamed_wallet(wallet)?;
        }
        let mut list = KeyList::new(key_details(reading, &ids)?);
        let limits = reading.state().view::<WalletLimits>(wallet)?;
        list.wallet_limits = Some(limits.map(|limits| limits.info(reading.now)).unwrap_or_default());
        Ok(list)
    }
}

fn key_details(reading: &Reading<'_>, ids: &[u64]) -> Result<Vec<KeyDetails>> {
    let details = |grant: &Grant| {
        let mut details = grant.details(reading.now);
        details.refusals = reading.state().view::<KeyRefusals>(grant.id)?.map(|refusals| refusals.info());
        // A sub-key that has ended is not told of its parent's rotations.
        if let Some(delegation) = grant.delegation.as_ref().filter(|_| grant.ending(reading.now).is_some()) {
            details.parent = Some(reading.state().require_view::<Grant>(delegation.parent)?.session_key);
        }
        Ok(details)
    };
    reading.state().load_ahead(&Vec::from_iter(ids.iter().copied().map(Key::KeyRefusals)), &[])?;
    reading.load::<Grant>(ids)?.iter().map(|grant| details(grant)).collect()
}

impl AdminQuery for AdminGetWallet {
    fn answer(&self, _: Operator, reading: &Reading<'_>) -> Result<WalletOverview> {
        let mut keys = key_details(reading, &live_grants(reading.state(), self.wallet, reading.now)?)?;
        keys.reverse();
        let page = Page { offset: 0, limit: MOST_HOLDS_IN_OVERVIEW + 1, sort: Sort::Descending };
        let ids = reading.ids(&[List::Holds(self.wallet, HoldStatus::Pending)], page)?;
        let (shown, rest) = ids.split_at(ids.len().min(MOST_HOLDS_IN_OVERVIEW));
        let holds = reading.load::<Hold>(shown)?.iter().map(|hold| hold.info()).collect();
        let mut overview = WalletOverview::new(Balances::of(reading.state(), self.wallet)?.rows(), keys, holds);
        overview.more_holds = (!rest.is_empty()).then_some(true);
        Ok(overview)
    }
}

impl Query for GetUserTag {
    fn answer(&self, reading: &Reading<'_>) -> Result<UserTag> {
        let tag = reading.state().get::<Wallet>(reading.wallet()?)?.and_then(|wallet| wallet.tag);
        Ok(UserTag {
            tag: tag.ok_or_else(|| Reason::Unauthenticated.because("a wallet gets its tag at its first login"))?,
        })
    }
}

impl Query for FindHolds {
    fn answer(&self, reading: &Reading<'_>) -> Result<Holds> {
        let wallet = reading.wallet()?;
        let statuses: Vec<_> = wanted(HoldStatus::ALL, self.status).collect();
        let page = self.page();
        let holds = if let Some(id) = self.id {
            let is_listed = |it: &Hold| [it.payer, it.payee].contains(&wallet) && statuses.contains(&it.status);
            let found = reading.state().view::<Hold>(id)?.filter(|hold| is_listed(hold));
            found.into_iter().skip(page.offset).take(page.limit).collect()
        } else {
            let lists: Vec<_> = statuses.into_iter().map(|status| List::Holds(wallet, status)).collect();
            reading.load::<Hold>(&reading.ids(&lists, page)?)?
        };
        Ok(Holds { holds: holds.iter().map(|hold| hold.info()).collect() })
    }
}

impl Query for GetHolds {
    fn answer(&self, reading: &Reading<'_>) -> Result<Holds> {
        FindHolds::from(self).answer(reading)
    }
}
