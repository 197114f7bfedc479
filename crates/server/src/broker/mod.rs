//! What stands between the edges and the ledger: challenges, tokens, signature checks and pushes.

mod agenda;
mod caller;
mod chain;
mod challenges;
mod delegation;
mod discover;
mod events;
mod handle;
mod housekeeping;
mod hub;
mod info;
mod invitations;
mod login;
mod refusals;
mod requests;
mod routes;
mod shares;
mod tokens;

use std::{sync::Arc, time::Duration};

use tokio::sync::Notify;
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use valetkey_ledger::{Entry, Rules, records::Record};
use valetkey_protocol::{Clock, SecretKey, wire::Context};
use valetkey_store::{Observer, OpenError, Setup, Store, internal::Lane};

pub(crate) use self::{
    caller::Caller,
    chain::ChainAccess,
    handle::{Answer, to_json},
    hub::{Inbox, Queued},
    routes::{Flow, Listener, Route},
    shares::{AddressSeat, Held, source_of, too_many},
};
use self::{
    hub::Hub,
    shares::{Outputs, Tallies, Throttle},
    tokens::Tokens,
};
use crate::{Config, metrics::Metrics};

#[derive(Debug)]
pub(crate) struct Broker {
    pub(crate) config: Config,
    pub(crate) key: SecretKey,
    pub(crate) store: Store,
    /// For what the broker does and reads on nobody's behalf.
    pub(crate) upkeep: Arc<Lane>,
    pub(crate) tokens: Tokens,
    pub(crate) throttle: Throttle,
    pub(crate) outputs: Arc<Outputs>,
    pub(crate) chain: Option<ChainAccess>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) stopping: CancellationToken,
    /// Everything that a stop waits for.
    pub(crate) tasks: TaskTracker,
    rules: Arc<Rules>,
    hub: Arc<Hub>,
    tallies: Arc<Tallies>,
    orders_given: Arc<Notify>,
}

impl Broker {
    pub(crate) async fn open(
        config: Config,
        key: SecretKey,
        rules: Rules,
        chain: Option<ChainAccess>,
        clock: Arc<dyn Clock>,
        may_create: bool,
    ) -> Result<Self, OpenError> {
        let rules = Arc::new(rules);
        let metrics = Arc::new(Metrics::new());
        let hub = Arc::new(Hub::new(rules.clone()));
        let orders_given = Arc::new(Notify::new());
        let observer =
            Arc::new(Watch { hub: hub.clone(), metrics: metrics.clone(), orders_given: orders_given.clone() });
        let location = config.location();
        let setup = Setup { rules: rules.clone(), clock, observer };
        let store = if may_create {
            Store::open(&location, setup).await
        } else {
            Store::open_existing(&location, setup).await
        }?;
        let stopping = CancellationToken::new();
        let tasks = TaskTracker::new();
        let tallies = Arc::<Tallies>::default();
        let throttle = Throttle::new(&config.limits, tallies.clone());
        Ok(Self {
            outputs: Outputs::new(&config.limits),
            config,
            throttle,
            chain,
            tokens: Tokens::new(&key),
            key,
            upkeep: Lane::for_upkeep(&store, None).into(),
            store,
            metrics,
            stopping,
            tasks,
            rules,
            hub,
            tallies,
            orders_given,
        })
    }

    pub(crate) fn context(&self) -> &Context {
        &self.rules.context
    }
}

struct Watch {
    hub: Arc<Hub>,
    metrics: Arc<Metrics>,
    orders_given: Arc<Notify>,
}

impl Observer for Watch {
    fn on_entry(&self, entry: &Arc<Entry>) {
        self.hub.publish(entry);
        self.metrics.count_approvals(entry);
        if entry.records.iter().any(|record| matches!(record, Record::KeyOrders(_))) {
            self.orders_given.notify_one();
        }
    }

    fn on_sync(&self, took: Duration) {
        self.metrics.time_commit(took);
    }
}
