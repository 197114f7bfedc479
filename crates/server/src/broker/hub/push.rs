//! One piece of news, as it is sent.

use std::sync::{Arc, OnceLock};

use serde::Serialize;
use tokio_tungstenite::tungstenite::Utf8Bytes;
use valetkey_ledger::records::{AppSession, Balances};
use valetkey_protocol::{
    internal::EventKind,
    methods::{AppSessionUpdate, BalanceUpdate, Channels},
    wire::Dialect,
};

use crate::broker::shares::SharedHolds;

pub(super) const OVERHEAD_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    /// Part of NitroRPC's greeting, and no event.
    Channels,
    /// With the number of the entry that the balances date from.
    Balance(u64),
    AppSession {
        number: u64,
        version: u64,
    },
    /// An event that no later one makes stale.
    Other(EventKind),
}

impl Topic {
    /// `None` if the dialect has no such push.
    pub(crate) fn name(self, dialect: Dialect) -> Option<&'static str> {
        let kind = match self {
            Self::Channels => return (dialect == Dialect::Nitro).then_some("channels"),
            Self::Balance(_) => EventKind::Balance,
            Self::AppSession { .. } => EventKind::AppSession,
            Self::Other(kind) => kind,
        };
        match dialect {
            Dialect::JsonRpc => Some(kind.name()),
            Dialect::Nitro => nitro_name(kind),
        }
    }
}

/// The SDK throws on a name that it does not know, so no other event may ever get one.
fn nitro_name(kind: EventKind) -> Option<&'static str> {
    match kind {
        EventKind::Balance => Some("bu"),
        EventKind::Transfer => Some("tr"),
        EventKind::AppSession => Some("asu"),
        EventKind::SessionKey | EventKind::Withdrawal | EventKind::Approval => None,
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
    pub(super) holds: SharedHolds,
}

impl Push {
    pub(super) fn new(topic: Topic, params: String) -> Arc<Self> {
        Arc::new(Self { topic, params, frame: OnceLock::new(), holds: SharedHolds::default() })
    }

    pub(super) fn channels() -> Arc<Self> {
        Self::new(Topic::Channels, json(&Channels::default()))
    }

    pub(crate) fn balances(balances: &Balances) -> Arc<Self> {
        Self::new(Topic::Balance(balances.as_of()), json(&BalanceUpdate { balance_updates: balances.rows() }))
    }

    pub(super) fn app_session(session: &AppSession) -> Arc<Self> {
        let update =
            AppSessionUpdate { app_session: session.info(), participant_allocations: session.pot.split().to_vec() };
        Self::new(Topic::AppSession { number: session.number, version: session.version }, json(&update))
    }

    /// What it is taken to cost while it waits.
    pub(super) fn bytes(&self) -> usize {
        self.params.len() + OVERHEAD_BYTES
    }
}

pub(super) fn json(params: &impl Serialize) -> String {
    serde_json::to_string(params).expect("results hold only strings, integers and lists")
}
