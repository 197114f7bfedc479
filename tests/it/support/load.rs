use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering},
};

use tokio::task::JoinSet;
use valetkey_client::Error;
use valetkey_protocol::Proof;

use super::*;

const BOTS: usize = 8;
const MOST_PAYMENTS_EACH: usize = 5000;

/// Bots that pay one unit after another with one key, and remember what they were told.
pub struct Load {
    bots: JoinSet<()>,
    stop: Arc<AtomicBool>,
    outcomes: Arc<Mutex<Outcomes>>,
}

#[derive(Default)]
pub struct Outcomes {
    pub paid: Vec<(Transfer, Proof)>,
    /// Sent, with no telling whether they were made.
    pub in_doubt: Vec<(Transfer, Proof)>,
}

impl Load {
    /// The bots are spread over `brokers`. One whose broker is gone stops.
    pub async fn start(brokers: &[&Broker], user: &User, payee: Address) -> Self {
        let mut load = Self { bots: JoinSet::new(), stop: Arc::default(), outcomes: Arc::default() };
        for broker in brokers.iter().cycle().take(BOTS) {
            let (user, stop, outcomes) = (user.on(broker).await, load.stop.clone(), load.outcomes.clone());
            load.bots.spawn(async move {
                for _ in (0..MOST_PAYMENTS_EACH).take_while(|_| !stop.load(Ordering::Relaxed)) {
                    let order = Transfer::new(payee, 1, "usdc");
                    let proof = user.client.prove(&order, user.address(), &[&user.key]).unwrap();
                    match user.client.submit(&order, &proof).await {
                        Ok(_) => outcomes.lock().unwrap().paid.push((order, proof)),
                        Err(Error::Refused(refusal)) => match refusal.reason {
                            Reason::OutcomeUnknown => outcomes.lock().unwrap().in_doubt.push((order, proof)),
                            Reason::Unavailable | Reason::RateLimited => {
                                tokio::time::sleep(Duration::from_millis(20)).await
                            }
                            Reason::AllowanceExceeded => return,
                            _ => panic!("{refusal}"),
                        },
                        Err(_) => return outcomes.lock().unwrap().in_doubt.push((order, proof)),
                    }
                }
            });
        }
        load
    }

    pub async fn let_pay(&self, more: usize) {
        let paid = || self.outcomes.lock().unwrap().paid.len();
        let goal = paid() + more;
        eventually("the bots pay", async || paid() >= goal).await;
    }

    /// Waits until the key is spent or the brokers are gone.
    pub async fn run_out(self) -> Outcomes {
        self.bots.join_all().await;
        std::mem::take(&mut self.outcomes.lock().unwrap())
    }

    pub async fn stop(self) -> Outcomes {
        self.stop.store(true, Ordering::Relaxed);
        self.run_out().await
    }
}

impl Outcomes {
    /// Sends everything again, as a careful client would, and gives how many payments have then been made.
    pub async fn settle(self, client: &Client) -> u64 {
        for (order, proof) in &self.paid {
            assert_eq!(reason(client.submit(order, proof).await), Reason::Replayed, "an answered payment was lost");
        }
        let mut made = self.paid.len() as u64;
        for (order, proof) in &self.in_doubt {
            match client.submit(order, proof).await.map_err(|error| error.reason()) {
                Ok(_) | Err(Some(Reason::Replayed)) => made += 1,
                Err(reason) => assert_eq!(reason, Some(Reason::AllowanceExceeded)),
            }
        }
        made
    }
}
