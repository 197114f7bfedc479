//! What a journal entry tells whom.

use std::sync::{Arc, OnceLock};

use axum::extract::ws::Utf8Bytes;
use serde::Serialize;
use valetkey_ledger::{
    Entry,
    records::{Balances, Grant, Record},
};
use valetkey_protocol::{
    Address, Timestamp,
    methods::{AppSessionUpdate, BalanceUpdate, Channels, KeyUpdate, TransactionType},
    wire::Dialect,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    Channels,
    /// With the number of the entry that the balances date from.
    Balance(u64),
    Transfer,
    AppSession,
    SessionKey,
}

impl Topic {
    /// `None` if the dialect has no such push: the SDK throws on a name that it does not know.
    pub(crate) fn name(self, dialect: Dialect) -> Option<&'static str> {
        let (nitro, json_rpc) = match self {
            Self::Channels => (Some("channels"), None),
            Self::Balance(_) => (Some("bu"), Some("balance")),
            Self::Transfer => (Some("tr"), Some("transfer")),
            Self::AppSession => (Some("asu"), Some("app_session")),
            Self::SessionKey => (None, Some("session_key")),
        };
        if dialect == Dialect::Nitro { nitro } else { json_rpc }
    }
}

/// One piece of news, shared by all who get it.
#[derive(Debug)]
pub(crate) struct Push {
    pub(crate) topic: Topic,
    /// A JSON object.
    pub(crate) params: String,
    /// Signed by the first NitroRPC connection to send it.
    pub(crate) frame: OnceLock<Utf8Bytes>,
}

impl Push {
    fn new(topic: Topic, params: String) -> Arc<Self> {
        Arc::new(Self { topic, params, frame: OnceLock::new() })
    }

    pub(super) fn channels() -> Arc<Self> {
        Self::new(Topic::Channels, json(&Channels::default()))
    }

    pub(super) fn balances(balances: &Balances) -> Arc<Self> {
        Self::new(Topic::Balance(balances.as_of()), json(&BalanceUpdate { balance_updates: balances.rows() }))
    }

    pub(super) fn session_key(grant: &Grant, now: Timestamp) -> Arc<Self> {
        Self::new(Topic::SessionKey, json(&KeyUpdate { session_key: grant.info(now) }))
    }

    /// What it is taken to cost while it waits.
    pub(super) fn bytes(&self) -> usize {
        self.params.len() + 256
    }
}

/// Offers `announce` each piece of news in `entry`: its topic, whom it concerns, and a way to make the push.
pub(super) fn news(entry: &Entry, mut announce: impl FnMut(Topic, &[Address], &dyn Fn() -> Arc<Push>)) {
    for record in &entry.records {
        match record {
            Record::Balances(it) => announce(Topic::Balance(it.as_of()), &[it.wallet()], &|| Push::balances(it)),
            Record::Grant(it) => announce(Topic::SessionKey, &[it.wallet], &|| Push::session_key(it, entry.at)),
            Record::AppSession(it) if it.version > 1 => {
                announce(Topic::AppSession, &it.definition.participants, &|| {
                    let update =
                        AppSessionUpdate { app_session: it.info(), participant_allocations: it.pot.split().to_vec() };
                    Push::new(Topic::AppSession, json(&update))
                })
            }
            _ => {}
        }
    }
    if let Some(paid) = entry.movements.first().filter(|movement| movement.kind == TransactionType::Transfer) {
        let parties = [paid.from, paid.to].map(|account| account.wallet().unwrap_or_default());
        announce(Topic::Transfer, &parties, &|| Push::new(Topic::Transfer, entry.answer.clone()));
    }
}

fn json(params: &impl Serialize) -> String {
    serde_json::to_string(params).expect("results hold only strings, integers and lists")
}
