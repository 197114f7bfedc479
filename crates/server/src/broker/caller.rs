use std::{
    collections::VecDeque,
    net::IpAddr,
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;
use uuid::Uuid;
use valetkey_ledger::Login;
use valetkey_protocol::{Operator, Result};
use valetkey_store::internal::{Lane, Origin};

use super::{
    Broker,
    hub::Outbox,
    shares::{AddressSeat, Backlog, ClientTab},
};

const REMEMBERED_CHALLENGES: usize = 4;

/// What the broker knows about one WebSocket, or one HTTP request.
#[derive(Debug)]
pub(crate) struct Caller {
    pub(crate) source: IpAddr,
    pub(crate) operator: Option<Operator>,
    pub(crate) tab: Arc<ClientTab>,
    /// Its one way to the ledger, so that whatever it asks for is counted against it.
    pub(super) lane: Lane,
    pub(crate) backlog: Arc<Backlog>,
    /// Taken here for a WebSocket through a proxy, whose address the listener could not know.
    pub(crate) seat: OnceLock<AddressSeat>,
    /// An error for a bearer token that is no good, which matters only to a call that needs a login.
    login: Mutex<Result<Option<Login>>>,
    challenges: Mutex<VecDeque<Uuid>>,
    /// The queues of pushes that follow the login.
    outboxes: Mutex<Vec<Outbox>>,
}

impl Caller {
    /// `disconnect` closes its connection.
    pub(crate) fn new(
        broker: &Broker,
        source: IpAddr,
        operator: Option<Operator>,
        disconnect: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        let (tab, origin) = match operator {
            Some(_) => (broker.throttle.operators_tab(), Origin::Operator),
            None => (broker.throttle.open_tab(source), Origin::Client(source)),
        };
        let tab = Arc::new(tab);
        Self {
            source,
            operator,
            lane: Lane::new(&broker.store, origin, Some(tab.clone())),
            tab,
            backlog: broker.outputs.open(source, Box::new(disconnect)),
            seat: OnceLock::new(),
            login: Mutex::new(Ok(None)),
            challenges: Mutex::default(),
            outboxes: Mutex::default(),
        }
    }

    /// The latest login, which may since have ended.
    pub(crate) fn login(&self) -> Result<Option<Login>> {
        self.login.lock().clone()
    }

    pub(crate) fn present(&self, login: Result<Login>) {
        *self.login.lock() = login.map(Some);
    }

    pub(super) fn attach(&self, outbox: &Outbox) {
        let mut outboxes = self.outboxes.lock();
        outboxes.retain(|outbox| !outbox.is_closed());
        outboxes.push(outbox.clone());
    }

    pub(super) fn outboxes(&self) -> Vec<Outbox> {
        self.outboxes.lock().clone()
    }

    pub(super) fn remember_challenge(&self, id: Uuid) {
        let mut challenges = self.challenges.lock();
        challenges.truncate(REMEMBERED_CHALLENGES - 1);
        challenges.push_front(id);
    }

    pub(super) fn forget_challenge(&self, id: Uuid) {
        self.challenges.lock().retain(|it| *it != id);
    }

    /// Newest first.
    pub(super) fn challenges(&self) -> VecDeque<Uuid> {
        self.challenges.lock().clone()
    }
}
