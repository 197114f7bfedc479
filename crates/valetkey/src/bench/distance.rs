//! PostgreSQL a network away, measured in round trips to it.

use std::time::Duration;

use anyhow::Result;

use super::{
    relay, report, scenarios,
    scenarios::{Bots, Payees},
    sizes::DIALECTS,
    target::{Launch, Target},
};

const BOTS: usize = 48;
const BROKERS: usize = 3;

/// The new brokers share the ledger at `url` with `near`, which is stopped first.
pub(super) async fn measure(near: Target, launch: &Launch, url: &str, operations: usize) -> Result<()> {
    let key = near.stop()?;
    let url = relay::before_database(url)?;
    let round_trip = tokio::task::spawn_blocking(relay::round_trip).await??;
    report::distance(relay::DELAY, round_trip)?;
    let mut brokers = vec![Target::start_as(&key, launch.on(Some(url.clone()))).await?];
    let lone_calls = operations / 32;
    for dialect in DIALECTS {
        let mut bot = Bots::new(&brokers[0], dialect, 1).await?;
        report::round_trips(dialect, "one bot's transfer", &bot.transfer(lone_calls, Payees::Own).await?, round_trip)?;
        report::round_trips(dialect, "get_session_keys", &bot.list_keys(lone_calls).await?, round_trip)?;
        let logins = scenarios::log_in(&brokers[0], dialect, 1, lone_calls).await?;
        report::round_trips(dialect, "a new wallet's login", &logins, round_trip)?;
    }
    measure_crowd(&brokers, operations, round_trip).await?;
    while brokers.len() < BROKERS {
        brokers.push(Target::start_as(&key, launch.on(Some(url.clone()))).await?);
    }
    measure_crowd(&brokers, operations, round_trip).await
}

async fn measure_crowd(brokers: &[Target], operations: usize, round_trip: Duration) -> Result<()> {
    let mut bots = Bots::new(&brokers[0], DIALECTS[0], BOTS).await?;
    for dialect in DIALECTS {
        bots = bots.spread_over(brokers, dialect).await?;
        report::crowd(dialect, BOTS, brokers.len(), &bots.transfer(operations, Payees::Own).await?, round_trip)?;
    }
    Ok(())
}
