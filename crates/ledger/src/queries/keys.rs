use valetkey_protocol::{
    Result,
    methods::{GetSessionKeys, SessionKeys},
};

use super::{Query, Reading};
use crate::{
    List,
    records::{Grant, Keyring},
};

impl Query for GetSessionKeys {
    fn answer(&self, reading: &Reading<'_>) -> Result<SessionKeys> {
        let (wallet, page) = (reading.wallet()?, self.page());
        let ids: Vec<u64> = if self.include_ended == Some(true) {
            reading.archive.list(&[List::Grants(wallet)], page)?.iter().map(|item| item.id).collect()
        } else {
            let keys = Keyring::live(reading.state(), wallet, reading.now)?.keys;
            keys.iter().rev().skip(page.offset).take(page.limit).map(|key| key.grant_id).collect()
        };
        Ok(SessionKeys { session_keys: reading.load::<Grant>(&ids)?.iter().map(|it| it.info(reading.now)).collect() })
    }
}
