//! `valetkey bench`: what a broker costs, beside the signature work that it cannot avoid.

#![expect(clippy::float_arithmetic, reason = "these are statistics, not money")]

mod controls;
mod distance;
mod floor;
mod link;
mod relay;
mod report;
mod sample;
mod scenarios;
mod target;

use anyhow::Result;
use clap::Args;
use valetkey_protocol::wire::Dialect;

use self::{
    floor::Operation,
    report::{heading, row},
    scenarios::{Bots, Payees, take_turns},
    target::Target,
};

const BOTS: usize = 32;
const DIALECTS: [Dialect; 2] = [Dialect::Nitro, Dialect::JsonRpc];
/// Two brokers that are compared take this many turns each, so that the drift of the machine's speed hits both.
const TURNS: usize = 8;

#[derive(Args)]
pub(crate) struct Bench {
    /// Measure this running broker, such as ws://127.0.0.1:8000, rather than a new one. It writes to its ledger
    #[arg(long, requires = "admin_url", conflicts_with = "database_url")]
    url: Option<String>,
    /// That broker's admin listener; the token comes from VALETKEY_ADMIN_TOKEN
    #[arg(long, value_name = "URL", requires = "url")]
    admin_url: Option<String>,
    /// Also measure brokers on this empty PostgreSQL database, near and through a relay. It is left full
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,
    /// Operations in each scenario with 32 bots; one bot does an eighth
    #[arg(long, default_value_t = 16_000, value_parser = clap::value_parser!(u32).range(256..=50_000))]
    operations: u32,
    /// Idle sockets to open in each dialect
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=15_000))]
    sockets: u32,
    /// On sled, also store this many transfers and a tenth as many keys, and measure again
    #[arg(long, value_name = "TRANSFERS", conflicts_with = "url")]
    history: Option<usize>,
    /// Measure the owner's controls instead, with a wallet that has this many payments to page through
    #[arg(long, value_name = "PAYMENTS", conflicts_with_all = ["url", "history"], value_parser = clap::value_parser!(u32).range(100..))]
    controls: Option<u32>,
    /// Measure only the brokers that reach the database through the relay
    #[arg(long, requires = "database_url", conflicts_with_all = ["history", "controls"])]
    distant: bool,
}

impl Bench {
    pub(crate) async fn run(self) -> Result<()> {
        crate::files::room_for_connections(usize::MAX);
        if let (Some(url), Some(admin_url)) = (&self.url, &self.admin_url) {
            return self.measure(url, &Target::remote(url, admin_url)?).await;
        }
        if let Some(payments) = self.controls {
            return self.measure_controls(payments as usize).await;
        }
        if let Some(url) = self.database_url.as_ref().filter(|_| self.distant) {
            return distance::measure(Target::start(Some(url.clone())).await?, url, self.operations as usize).await;
        }
        for dialect in DIALECTS {
            // A new broker each time, or memory freed by earlier work would hide the growth.
            report::idle(
                dialect,
                self.sockets,
                scenarios::idle(&Target::start(None).await?, dialect, self.sockets).await?,
            )?;
        }
        self.measure("sled", &Target::start(None).await?).await?;
        if let Some(url) = &self.database_url {
            let postgres = Target::start(Some(url.clone())).await?;
            self.measure("PostgreSQL", &postgres).await?;
            self.compare("PostgreSQL", Bots::new(&postgres, Dialect::Nitro, BOTS).await?).await?;
            distance::measure(postgres, url, self.operations as usize).await?;
        }
        match self.history {
            Some(transfers) => self.measure_with_history(transfers).await,
            None => Ok(()),
        }
    }

    async fn measure(&self, name: &str, target: &Target) -> Result<()> {
        heading(name)?;
        let (operations, mut lone) = (self.operations as usize, Vec::new());
        for dialect in DIALECTS {
            let (mut one, mut many) = (Bots::new(target, dialect, 1).await?, Bots::new(target, dialect, BOTS).await?);
            let alone = one.transfer(operations / 8, Payees::Own).await?;
            row(dialect, "transfer, 1 bot", Operation::Transfer, &alone)?;
            lone.push((dialect, alone));
            for (name, payees) in [("transfer, 32 bots", Payees::Own), ("transfer, 32 to 1", Payees::Shared)] {
                row(dialect, name, Operation::Transfer, &many.transfer(operations, payees).await?)?;
            }
            row(dialect, "get_session_keys", Operation::Read, &many.list_keys(operations).await?)?;
            row(dialect, "login", Operation::Login, &scenarios::log_in(target, dialect, BOTS, operations / 2).await?)?;
        }
        lone.iter().try_for_each(|(dialect, sample)| report::lone_latency(*dialect, sample))?;
        Ok(())
    }

    async fn measure_controls(&self, payments: usize) -> Result<()> {
        let stores = [("sled", None)].into_iter().chain(self.database_url.clone().map(|url| ("PostgreSQL", Some(url))));
        for (name, url) in stores {
            let (target, operations) = (Target::start(url).await?, self.operations as usize);
            controls::sub_keys(name, &target, operations).await?;
            controls::many_keys(&target).await?;
            controls::deep_pages(&target, payments, operations).await?;
        }
        Ok(())
    }

    /// Sets the transfers of `bots` against those of new ones at an empty broker on sled.
    async fn compare(&self, name: &str, mut bots: Bots<'_>) -> Result<()> {
        heading(&format!("{name}, taking turns with an empty broker on sled; 32 bots"))?;
        let empty = Target::start(None).await?;
        for dialect in DIALECTS {
            let mut newcomers = Bots::new(&empty, dialect, BOTS).await?;
            bots = bots.reconnect(dialect).await?;
            let (base, other) = take_turns(&mut newcomers, &mut bots, self.operations as usize).await?;
            row(dialect, "empty", Operation::Transfer, &base)?;
            row(dialect, &format!("{:.2} × its rate", other.rate() / base.rate()), Operation::Transfer, &other)?;
        }
        Ok(())
    }

    async fn measure_with_history(&self, transfers: usize) -> Result<()> {
        let (mut target, operations, keys) = (Target::start(None).await?, self.operations as usize, transfers / 10);
        let bar = indicatif::ProgressBar::new((transfers + keys) as u64);
        for round in rounds(keys, operations) {
            scenarios::log_in(&target, Dialect::JsonRpc, BOTS, round).await?;
            bar.inc(round as u64);
        }
        let (disk_before, mut bots) = (target.disk_bytes()?, Bots::new(&target, Dialect::JsonRpc, BOTS).await?);
        for round in rounds(transfers, operations) {
            bots.fill(round, Payees::Own).await?;
            bar.inc(round as u64);
        }
        bar.finish_and_clear();
        let disk = target.disk_bytes()?.saturating_sub(disk_before);
        self.compare(&format!("sled with {transfers} transfers and {keys} keys"), bots).await?;
        report::storage(disk, transfers, target.kill_and_restart().await?)?;
        Ok(())
    }
}

/// Requests are signed a round at a time, or the first would be stale before the last was sent.
fn rounds(total: usize, size: usize) -> impl Iterator<Item = usize> {
    (0..total).step_by(size).map(move |done| size.min(total - done))
}
