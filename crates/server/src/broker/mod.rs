//! What stands between the edges and the ledger: challenges, tokens, signature checks and pushes.

mod caller;
mod chain;
mod challenges;
mod controls;
mod discover;
mod events;
mod housekeeping;
mod hub;
mod info;
mod invitations;
mod login;
mod requests;
mod routes;
mod throttle;
mod tokens;

use std::{sync::Arc, time::Duration};

use tokio_util::{sync::CancellationToken, task::TaskTracker};
use valetkey_ledger::{Entry, Rules};
use valetkey_protocol::{Clock, SecretKey, wire::Context};
use valetkey_store::{Observer, OpenError, Setup, Store};

pub(crate) use self::{
    caller::Caller,
    chain::ChainLink,
    hub::{Inbox, Queued},
    routes::{Answer, Route, to_json},
    throttle::{AddressSeat, source_of, too_many},
};
use self::{hub::Hub, throttle::Throttle, tokens::Tokens};
use crate::{Config, metrics::Metrics};

#[derive(Debug)]
pub(crate) struct Broker {
    pub(crate) config: Config,
    pub(crate) key: SecretKey,
    pub(crate) store: Store,
    pub(crate) tokens: Tokens,
    pub(crate) throttle: Throttle,
    pub(crate) chain: Option<ChainLink>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) stopping: CancellationToken,
    /// Everything that a stop waits for.
    pub(crate) tasks: TaskTracker,
    rules: Arc<Rules>,
    hub: Arc<Hub>,
}

impl Broker {
    pub(crate) async fn open(
        config: Config,
        key: SecretKey,
        rules: Rules,
        chain: Option<ChainLink>,
        clock: Arc<dyn Clock>,
        may_create: bool,
    ) -> Result<Self, OpenError> {
        let (rules, metrics) = (Arc::new(rules), Arc::new(Metrics::new()));
        let hub = Arc::new(Hub::new(rules.clone()));
        let observer = Arc::new(Watch { hub: hub.clone(), metrics: metrics.clone() });
        let (location, setup) = (config.location(), Setup { rules: rules.clone(), clock, observer });
        let store = if may_create {
            Store::open(&location, setup).await
        } else {
            Store::open_existing(&location, setup).await
        }?;
        let (stopping, tasks) = (CancellationToken::new(), TaskTracker::new());
        let throttle = Throttle::new(&config.limits);
        Ok(Self {
            config,
            throttle,
            chain,
            tokens: Tokens::new(&key),
            key,
            store,
            metrics,
            stopping,
            tasks,
            rules,
            hub,
        })
    }

    pub(crate) fn context(&self) -> &Context {
        &self.rules.context
    }
}

struct Watch {
    hub: Arc<Hub>,
    metrics: Arc<Metrics>,
}

impl Observer for Watch {
    fn on_entry(&self, entry: &Arc<Entry>) {
        self.hub.publish(entry);
        self.metrics.count_approvals(entry);
    }

    fn on_sync(&self, took: Duration) {
        self.metrics.time_commit(took);
    }
}
