//! What earlier releases offered, and something else has superseded. It all still works, at its old path.

#![allow(deprecated, reason = "this is where such things live")]

use crate::methods::{GetKeyDetails, KeyInfo, Method, Needs, Page};

params! {
    /// `get_session_keys`, without the powers, pauses and parents of the keys.
    #[deprecated = "use GetKeyDetails, whose result says whether a key is paused"]
    #[derive(Default)]
    pub struct GetSessionKeys {
        pub limit: Option<u64>,
        pub offset: Option<u64>,
        pub include_ended: Option<bool>,
    }
}

results! {
    /// The result of [`GetSessionKeys`].
    #[deprecated = "use KeyList"]
    pub struct SessionKeys {
        pub session_keys: Vec<KeyInfo>,
    }
}

impl Method for GetSessionKeys {
    const NAME: &'static str = GetKeyDetails::NAME;
    const NEEDS: Needs = GetKeyDetails::NEEDS;
    const SUMMARY: &'static str = GetKeyDetails::SUMMARY;
    type Result = SessionKeys;
}

impl From<&GetSessionKeys> for GetKeyDetails {
    fn from(&GetSessionKeys { limit, offset, include_ended }: &GetSessionKeys) -> Self {
        Self { limit, offset, include_ended }
    }
}

impl GetSessionKeys {
    /// The page that it asks for, within the bounds.
    pub fn page(&self) -> Page {
        GetKeyDetails::from(self).page()
    }
}
