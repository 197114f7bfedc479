use std::{collections::VecDeque, net::IpAddr, sync::OnceLock};

use governor::DefaultDirectRateLimiter;
use parking_lot::Mutex;
use uuid::Uuid;
use valetkey_ledger::Login;
use valetkey_protocol::{Operator, Result};

use super::{AddressSeat, hub::Outbox};

const REMEMBERED_CHALLENGES: usize = 4;

/// What the broker knows about one WebSocket, or one HTTP request.
#[derive(Debug)]
pub(crate) struct Caller {
    pub(crate) source: IpAddr,
    pub(crate) operator: Option<Operator>,
    pub(super) rate: OnceLock<DefaultDirectRateLimiter>,
    /// Taken here for a WebSocket through a proxy, whose address the listener could not know.
    pub(crate) seat: OnceLock<AddressSeat>,
    /// An error for a bearer token that is no good, which matters only to a call that needs a login.
    login: Mutex<Result<Option<Login>>>,
    challenges: Mutex<VecDeque<Uuid>>,
    /// The queues of pushes that follow the login.
    outboxes: Mutex<Vec<Outbox>>,
}

impl Caller {
    pub(crate) fn new(source: IpAddr) -> Self {
        Self {
            source,
            operator: None,
            rate: OnceLock::new(),
            seat: OnceLock::new(),
            login: Mutex::new(Ok(None)),
            challenges: Mutex::default(),
            outboxes: Mutex::default(),
        }
    }

    pub(crate) fn admin(source: IpAddr, operator: Operator) -> Self {
        Self { operator: Some(operator), ..Self::new(source) }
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
