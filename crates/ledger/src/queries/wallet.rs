use valetkey_protocol::{
    Operator, Reason, Result,
    methods::{
        AdminGetWallet, GetHolds, GetKeyDetails, GetSessionKeys, GetUserTag, HoldStatus, Holds, KeyDetails, KeyList,
        Page, SessionKeys, Sort, UserTag, WalletOverview,
    },
};

use super::{AdminQuery, Query, Reading, wanted};
use crate::{
    List,
    records::{Balances, Grant, Hold, Keyring, Wallet},
};

/// Nothing else bounds how many a wallet can have pending.
const MOST_HOLDS_IN_OVERVIEW: usize = 10_000;

impl Query for GetKeyDetails {
    fn answer(&self, reading: &Reading<'_>) -> Result<KeyList> {
        let (wallet, page) = (reading.wallet()?, self.page());
        let ids: Vec<u64> = if self.include_ended == Some(true) {
            reading.ids(&[List::Grants(wallet)], page)?
        } else {
            let keys = Keyring::live(reading.state(), wallet, reading.now)?.keys;
            keys.iter().rev().skip(page.offset).take(page.limit).map(|key| key.grant_id).collect()
        };
        if ids.is_empty() {
            reading.refuse_unnamed_wallet(wallet)?;
        }
        key_details(reading, &ids).map(KeyList::new)
    }
}

impl Query for GetSessionKeys {
    fn answer(&self, reading: &Reading<'_>) -> Result<SessionKeys> {
        let details = GetKeyDetails::from(self).answer(reading)?.session_keys;
        Ok(SessionKeys { session_keys: details.into_iter().map(|it| it.key).collect() })
    }
}

fn key_details(reading: &Reading<'_>, ids: &[u64]) -> Result<Vec<KeyDetails>> {
    Ok(reading.load::<Grant>(ids)?.iter().map(|grant| grant.details(reading.now)).collect())
}

impl AdminQuery for AdminGetWallet {
    fn answer(&self, _: Operator, reading: &Reading<'_>) -> Result<WalletOverview> {
        let keys = Keyring::live(reading.state(), self.wallet, reading.now)?.keys;
        let keys = key_details(reading, &keys.iter().rev().map(|key| key.grant_id).collect::<Vec<_>>())?;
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

impl Query for GetHolds {
    fn answer(&self, reading: &Reading<'_>) -> Result<Holds> {
        let wallet = reading.wallet()?;
        let lists: Vec<_> = wanted(HoldStatus::ALL, self.status).map(|status| List::Holds(wallet, status)).collect();
        Ok(Holds {
            holds: reading.load::<Hold>(&reading.ids(&lists, self.page())?)?.iter().map(|hold| hold.info()).collect(),
        })
    }
}
