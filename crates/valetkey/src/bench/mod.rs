//! `valetkey bench`: what a broker costs, beside the signature work that it cannot avoid.

#![expect(clippy::float_arithmetic, reason = "these are statistics, not money")]

mod floor;
mod link;
mod report;
mod scenarios;
mod target;

use anyhow::Result;
use clap::Args;
use valetkey_protocol::wire::Dialect;

use self::{
    floor::Floor,
    report::{heading, row},
    scenarios::{Bots, Payees},
    target::Target,
};

const BOTS: usize = 32;

#[derive(Args)]
pub(crate) struct Bench {
    /// Measure this running broker, such as ws://127.0.0.1:8000, rather than a new one. It writes to its ledger
    #[arg(long, requires = "admin_url", conflicts_with = "database_url")]
    url: Option<String>,
    /// That broker's admin listener; the token comes from VALETKEY_ADMIN_TOKEN
    #[arg(long, value_name = "URL", requires = "url")]
    admin_url: Option<String>,
    /// Also measure a broker on this empty PostgreSQL database, which is left full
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
}

impl Bench {
    pub(crate) async fn run(self) -> Result<()> {
        crate::files::room_for_connections(usize::MAX);
        let floor = Floor::measure()?;
        println!("{floor}");
        if let (Some(url), Some(admin_url)) = (&self.url, &self.admin_url) {
            return self.measure(url, &Target::remote(url, admin_url)?, &floor).await;
        }
        for dialect in [Dialect::Nitro, Dialect::JsonRpc] {
            // A new broker each time, or memory freed by earlier work would hide the growth.
            report::idle(
                dialect,
                self.sockets,
                scenarios::idle(&Target::start(None).await?, dialect, self.sockets).await?,
            );
        }
        self.measure("sled", &Target::start(None).await?, &floor).await?;
        if let Some(url) = &self.database_url {
            self.measure("PostgreSQL", &Target::start(Some(url.clone())).await?, &floor).await?;
        }
        match self.history {
            Some(transfers) => self.measure_with_history(transfers, &floor).await,
            None => Ok(()),
        }
    }

    async fn measure(&self, name: &str, target: &Target, floor: &Floor) -> Result<()> {
        heading(name);
        let operations = self.operations as usize;
        for dialect in [Dialect::Nitro, Dialect::JsonRpc] {
            let (mut one, mut many) = (Bots::new(target, dialect, 1).await?, Bots::new(target, dialect, BOTS).await?);
            let paid = floor.transfer(dialect);
            row(dialect, "transfer, 1 bot", &one.transfer(operations / 8, Payees::Own).await?, paid);
            row(dialect, "transfer, 32 bots", &many.transfer(operations, Payees::Own).await?, paid);
            row(dialect, "transfer, 32 to 1", &many.transfer(operations, Payees::Shared).await?, paid);
            row(dialect, "get_session_keys", &many.list_keys(operations).await?, floor.read(dialect));
            row(dialect, "login", &scenarios::log_in(target, dialect, operations / 2).await?, floor.login(dialect));
        }
        Ok(())
    }

    async fn measure_with_history(&self, transfers: usize, floor: &Floor) -> Result<()> {
        let (mut target, operations, dialect) = (Target::start(None).await?, self.operations as usize, Dialect::Nitro);
        heading(&format!("sled, before and after {transfers} transfers and {} keys", transfers / 10));
        let mut bots = Bots::new(&target, dialect, BOTS).await?;
        row(dialect, "32 bots, empty", &bots.transfer(operations, Payees::Own).await?, floor.transfer(dialect));

        let bar = indicatif::ProgressBar::new((transfers + transfers / 10) as u64);
        for round in rounds(transfers / 10, operations) {
            scenarios::log_in(&target, Dialect::JsonRpc, round).await?;
            bar.inc(round as u64);
        }
        let disk_before = target.disk_bytes()?;
        let mut filling = bots.reconnect(Dialect::JsonRpc).await?;
        for round in rounds(transfers, operations) {
            filling.fill(round).await?;
            bar.inc(round as u64);
        }
        bar.finish_and_clear();
        let (disk, mut bots) = (target.disk_bytes()?.saturating_sub(disk_before), filling.reconnect(dialect).await?);
        row(dialect, "32 bots, full", &bots.transfer(operations, Payees::Own).await?, floor.transfer(dialect));
        drop(bots);
        report::storage(disk, transfers, target.kill_and_restart().await?);
        Ok(())
    }
}

/// Requests are signed a round at a time, or the first would be stale before the last was sent.
fn rounds(total: usize, size: usize) -> impl Iterator<Item = usize> {
    (0..total).step_by(size).map(move |done| size.min(total - done))
}
