//! What one payment costs: alone or in a batch, and in this program or in another.

use std::time::Duration;

use anyhow::Result;
use valetkey_protocol::{
    methods::{Discover, Method, TransferBatch},
    wire::Dialect,
};

use super::{
    database::Database,
    floor::Operation,
    report,
    report::{heading, row},
    sample::Sample,
    scenarios,
    scenarios::{BATCH_ITEMS, Bots, Payees, take_turns},
    sizes::{BOTS, DIALECTS, TURNS},
    target::Target,
};

/// What the broker and its database have spent on some payments.
#[derive(Clone, Copy, Default)]
struct Spent {
    payments: usize,
    broker: Duration,
    database: Duration,
    log_bytes: u64,
}

impl Spent {
    async fn add(
        &mut self,
        database: Option<&Database>,
        each: usize,
        load: impl Future<Output = Result<Sample>>,
    ) -> Result<()> {
        let reading = async || match database {
            Some(database) => anyhow::Ok((Database::cpu().unwrap_or_default(), database.log_bytes().await?)),
            None => Ok(Default::default()),
        };
        let before = reading().await?;
        let sample = load.await?;
        let after = reading().await?;
        self.payments += each * sample.latencies.len();
        self.broker += sample.cpu.unwrap_or_default();
        self.database += after.0.saturating_sub(before.0);
        self.log_bytes += after.1 - before.1;
        Ok(())
    }

    fn report(self, name: &str, single: Self) -> Result<()> {
        let each = |spent: Self, cpu: Duration| cpu.as_secs_f64() * 1e6 / spent.payments as f64;
        let times = each(single, single.broker + single.database) / each(self, self.broker + self.database);
        let log_kb = self.log_bytes as f64 / 1000.0 / self.payments as f64;
        Ok(report::cost(name, each(self, self.broker), each(self, self.database), times, log_kb)?)
    }
}

pub(super) async fn measure(name: &str, target: &Target, database_url: Option<&str>, operations: usize) -> Result<()> {
    let database = match database_url {
        Some(url) => Some(Database::connect(url).await?),
        None => None,
    };
    let database = database.as_ref();
    // An earlier release has none.
    let has_batches = target.client().await?.call(&Discover {}).await?.to_string().contains(TransferBatch::NAME);
    let mut nitro = Bots::new(target, Dialect::Nitro, BOTS).await?;
    let mut json_rpc = Bots::new(target, Dialect::JsonRpc, BOTS).await?;
    let each = operations / TURNS * 2;
    let [mut on_nitro, mut single, mut to_own, mut to_shared] = [Spent::default(); 4];
    for _ in 0..TURNS {
        on_nitro.add(database, 1, nitro.transfer(each, Payees::Own)).await?;
        single.add(database, 1, json_rpc.transfer(each, Payees::Own)).await?;
        for (spent, payees) in [(&mut to_own, Payees::Own), (&mut to_shared, Payees::Shared)] {
            if has_batches {
                spent.add(database, BATCH_ITEMS, json_rpc.transfer_batches(5 * each / BATCH_ITEMS, payees)).await?;
            }
        }
    }
    report::costs_heading(name)?;
    on_nitro.report("/ws  transfer", single)?;
    single.report("/rpc transfer", single)?;
    if has_batches {
        to_shared.report("/rpc batch, 100 payees in all", single)?;
        to_own.report("/rpc batch, 100 payees a bot", single)?;
    }
    Ok(())
}

/// The same transfers and logins at two brokers, which take turns.
pub(super) async fn beside(usual: &Target, other: &Target, operations: usize) -> Result<()> {
    heading("sled, the other program taking turns with this one; 32 bots")?;
    for dialect in DIALECTS {
        let mut theirs = Bots::new(other, dialect, BOTS).await?;
        let mut ours = Bots::new(usual, dialect, BOTS).await?;
        let transfers = take_turns(&mut theirs, &mut ours, operations).await?;
        let log_in = async |target| scenarios::log_in(target, dialect, BOTS, operations / TURNS).await;
        let mut logins = (log_in(other).await?, log_in(usual).await?);
        for _ in 1..TURNS {
            logins = (logins.0.and(log_in(other).await?), logins.1.and(log_in(usual).await?));
        }
        for (name, operation, (theirs, ours)) in
            [("transfer", Operation::Transfer, transfers), ("login", Operation::Login, logins)]
        {
            row(dialect, &format!("{name}, other"), operation, &theirs)?;
            let times = ours.cpu.zip(theirs.cpu).map(|(ours, theirs)| ours.div_duration_f64(theirs));
            row(dialect, &format!("{name}, {} ×", report::or_unknown(times, 2)), operation, &ours)?;
        }
    }
    Ok(())
}
