//! What earlier releases offered, and something else has superseded. It all still works.

#![allow(deprecated, reason = "this is where such things live")]

use valetkey_protocol::{
    Result,
    methods::{GetKeyDetails, GetSessionKeys, SessionKeys},
};

use crate::{Query, Reading};

impl Query for GetSessionKeys {
    fn answer(&self, reading: &Reading<'_>) -> Result<SessionKeys> {
        let details = GetKeyDetails::from(self).answer(reading)?.session_keys;
        Ok(SessionKeys { session_keys: details.into_iter().map(|it| it.key).collect() })
    }
}
