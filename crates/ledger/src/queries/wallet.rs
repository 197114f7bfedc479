use valetkey_protocol::{
    Reason, Result,
    methods::{GetSessionKeys, GetUserTag, SessionKeys, UserTag},
};

use super::{Query, Reading};
use crate::{
    List,
    records::{Grant, Keyring, Wallet},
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
