//! Writing the refusals that have been counted.

use std::{sync::Arc, time::Duration};

use futures_util::{StreamExt, stream};
use valetkey_ledger::{internal::CountRefusals, records::KeyRefusals};
use valetkey_protocol::{Address, Reason};
use valetkey_store::internal::Lane;

use super::Broker;

const TICK: Duration = Duration::from_millis(500);
const WALLETS_AT_ONCE: usize = 256;

impl Broker {
    pub(crate) async fn write_refusals(self: Arc<Self>) {
        while self.stopping.run_until_cancelled(tokio::time::sleep(TICK)).await.is_some() {
            self.write_each(self.tallies.take_due(self.store.now())).await;
        }
        self.write_each(self.tallies.take_all()).await;
    }

    async fn write_each(&self, due: Vec<(Address, Vec<KeyRefusals>)>) {
        let write = async |(wallet, gathered): (Address, Vec<KeyRefusals>)| {
            let outcome = Lane::for_upkeep(&self.store, Some(wallet)).execute(CountRefusals(gathered.clone())).await;
            // One that may have been written is dropped, so that no count is ever too high.
            if outcome.is_err_and(|refusal| refusal.reason == Reason::Unavailable) {
                self.tallies.put_back(gathered);
            }
        };
        stream::iter(due).for_each_concurrent(WALLETS_AT_ONCE, write).await;
    }
}
