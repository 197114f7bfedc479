use valetkey_protocol::{
    Reason, Result,
    methods::{GetHolds, GetSessionKeys, GetUserTag, HoldStatus, Holds, SessionKeys, UserTag},
};

use super::{Query, Reading, wanted};
use crate::{
    List,
    records::{Grant, Hold, Keyring, Wallet},
};

impl Query for GetSessionKeys {
    fn answer(&self, reading: &Reading<'_>) -> Result<SessionKeys> {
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
        Ok(SessionKeys { session_keys: reading.load::<Grant>(&ids)?.iter().map(|it| it.info(reading.now)).collect() })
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
