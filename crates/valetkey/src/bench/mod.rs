//! `valetkey bench`: what a broker costs, beside the signature work that it cannot avoid.

#![expect(clippy::float_arithmetic, reason = "these are statistics, not money")]

mod controls;
mod costs;
mod database;
mod distance;
mod floor;
mod greedy;
mod relay;
mod report;
mod sample;
mod scenarios;
mod sizes;
mod socket;
mod statement;
mod target;

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use clap::Args;
use valetkey_protocol::wire::Dialect;

use self::{
    floor::Operation,
    report::{heading, row},
    scenarios::{Bots, Payees, take_turns},
    sizes::{BOTS, DIALECTS, rounds},
    target::{Launch, Target},
};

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
    /// Measure instead `valetkey statement`, under the default rates, for a tenth of this many payments and then for all
    #[arg(long, value_name = "PAYMENTS", conflicts_with_all = ["url", "history", "controls", "distant", "costs", "greedy", "beside"], value_parser = clap::value_parser!(u32).range(100..))]
    statement: Option<u32>,
    /// Measure only the brokers that reach the database through the relay
    #[arg(long, requires = "database_url", conflicts_with_all = ["history", "controls"])]
    distant: bool,
    /// Measure instead what a transfer and a payment in a batch cost, the database's CPU and log included
    #[arg(long, conflicts_with_all = ["url", "history", "controls", "distant"])]
    costs: bool,
    /// Measure instead how a wallet with this many keys, and as many sub-keys, slows another by each method
    #[arg(long, value_name = "KEYS", conflicts_with_all = ["url", "history", "controls", "distant", "costs"], value_parser = clap::value_parser!(u16).range(4..=1000))]
    greedy: Option<u16>,
    /// How long that wallet sends each method for
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 2000, requires = "greedy")]
    greedy_ms: u64,
    /// Start the brokers from this program, such as an earlier release
    #[arg(long, value_name = "PATH", conflicts_with = "url")]
    binary: Option<PathBuf>,
    /// Measure instead a broker on sled from this program, taking turns with the usual one
    #[arg(long, value_name = "PATH", conflicts_with_all = ["url", "database_url", "history", "controls", "costs", "greedy"])]
    beside: Option<PathBuf>,
}

impl Bench {
    pub(crate) async fn run(self) -> Result<()> {
        crate::files::room_for_connections(usize::MAX);
        if let (Some(url), Some(admin_url)) = (&self.url, &self.admin_url) {
            return self.measure(url, &Target::remote(url, admin_url)?).await;
        }
        if let Some(binary) = self.beside.clone() {
            let other = Target::start(Launch { binary: Some(binary), ..Launch::default() }).await?;
            return costs::beside(&self.start(None).await?, &other, self.operations as usize).await;
        }
        if self.costs {
            for (name, url) in self.stores() {
                costs::measure(name, &self.start(url.clone()).await?, url.as_deref(), self.operations as usize).await?;
            }
            return Ok(());
        }
        if let Some(keys) = self.greedy {
            for (name, url) in self.stores() {
                let target = Target::start(Launch { has_rates: true, ..self.launch().on(url) }).await?;
                greedy::measure(name, &target, keys.into(), Duration::from_millis(self.greedy_ms)).await?;
            }
            return Ok(());
        }
        if let Some(payments) = self.statement {
            for (name, url) in self.stores() {
                let target = Target::start(Launch { has_rates: true, ..self.launch().on(url) }).await?;
                statement::measure(name, &target, payments as usize).await?;
            }
            return Ok(());
        }
        if let Some(payments) = self.controls {
            return self.measure_controls(payments as usize).await;
        }
        if let Some(url) = self.database_url.as_ref().filter(|_| self.distant) {
            return distance::measure(
                self.start(Some(url.clone())).await?,
                &self.launch(),
                url,
                self.operations as usize,
            )
            .await;
        }
        for dialect in DIALECTS {
            // A new broker each time, or memory freed by earlier work would hide the growth.
            report::idle(
                dialect,
                self.sockets,
                scenarios::idle(&self.start(None).await?, dialect, self.sockets).await?,
            )?;
        }
        self.measure("sled", &self.start(None).await?).await?;
        if let Some(url) = &self.database_url {
            let postgres = self.start(Some(url.clone())).await?;
            self.measure("PostgreSQL", &postgres).await?;
            self.compare("PostgreSQL", Bots::new(&postgres, Dialect::Nitro, BOTS).await?).await?;
            distance::measure(postgres, &self.launch(), url, self.operations as usize).await?;
        }
        match self.history {
            Some(transfers) => self.measure_with_history(transfers).await,
            None => Ok(()),
        }
    }

    fn launch(&self) -> Launch {
        Launch { binary: self.binary.clone(), ..Launch::default() }
    }

    async fn start(&self, database_url: Option<String>) -> Result<Target> {
        Target::start(self.launch().on(database_url)).await
    }

    /// Each with its name, and its URL if it is a database.
    fn stores(&self) -> impl Iterator<Item = (&'static str, Option<String>)> {
        [("sled", None)].into_iter().chain(self.database_url.clone().map(|url| ("PostgreSQL", Some(url))))
    }

    async fn measure(&self, name: &str, target: &Target) -> Result<()> {
        heading(name)?;
        let operations = self.operations as usize;
        let mut lone = Vec::new();
        for dialect in DIALECTS {
            let mut one = Bots::new(target, dialect, 1).await?;
            let mut many = Bots::new(target, dialect, BOTS).await?;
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
        for (name, url) in self.stores() {
            let target = self.start(url).await?;
            let operations = self.operations as usize;
            controls::more_limits(name, &target, operations).await?;
            controls::many_keys(&target).await?;
            controls::deep_pages(&target, payments, operations).await?;
        }
        Ok(())
    }

    /// Sets the transfers of `bots` against those of new ones at an empty broker on sled.
    async fn compare(&self, name: &str, mut bots: Bots<'_>) -> Result<()> {
        heading(&format!("{name}, taking turns with an empty broker on sled; 32 bots"))?;
        let empty = self.start(None).await?;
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
        let mut target = self.start(None).await?;
        let operations = self.operations as usize;
        let keys = transfers / 10;
        let bar = indicatif::ProgressBar::new((transfers + keys) as u64);
        for round in rounds(keys, operations) {
            scenarios::log_in(&target, Dialect::JsonRpc, BOTS, round).await?;
            bar.inc(round as u64);
        }
        let disk_before = target.disk_bytes()?;
        let mut bots = Bots::new(&target, Dialect::JsonRpc, BOTS).await?;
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
