//! `valetkey statement`. It reads the payments page by page, and keeps only their sums.

mod period;
mod sums;
mod text;

use std::io::BufWriter;

use anyhow::{Context, Result, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;
use valetkey_client::Agent;
use valetkey_protocol::{
    Amount, Symbol,
    methods::{GetPayments, Payment},
};

use self::{
    period::{Period, PeriodFlags},
    sums::{Line, Sums},
};
use super::connection::Connection;
use crate::{
    display::spreadsheet::{self, defuse, keep_as_text},
    terminal::Stdout,
};

const COLUMNS: [&str; 12] = [
    "id",
    "created_at",
    "kind",
    "asset",
    "change",
    "balance",
    "counterparty",
    "key_id",
    "key",
    "reference",
    "hold_id",
    "tx_hash",
];
/// Where standard error is no terminal, it gets a line for each this many payments.
const PAYMENTS_BETWEEN_REMARKS: u64 = 10_000;

#[derive(Args)]
pub(crate) struct Statement {
    #[command(flatten)]
    period: PeriodFlags,
    /// Only this asset
    #[arg(long)]
    asset: Option<String>,
    /// Print a line for each payment, for a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Statement {
    pub(super) async fn run(self) -> Result<()> {
        let period = self.period.resolve()?;
        let agent = self.connection.open().await?;
        let asset = self.asset.as_deref().map(Symbol::from);
        let mut held = agent.balances().await?;
        if let Some(asset) = &asset {
            held.retain(|it| it.asset == *asset);
            ensure!(!held.is_empty(), "the wallet has never held {:?}; see `valetkey balance`", asset.as_str());
        }
        if self.csv {
            return write_csv(&agent, period, asset).await;
        }

        let mut sums = Sums::default();
        each_payment(&agent, period, asset, |payment| sums.add(payment)).await?;
        for held in held {
            if !sums.has(&held.asset) {
                let balance = balance_at_start(&agent, period, &held.asset).await?;
                sums.add_idle(held.asset, balance);
            }
        }
        // Only the text needs to know which key lies below which.
        let keys = if self.connection.output.json { Vec::new() } else { agent.key_details(true).await? };
        let text = text::describe(agent.wallet(), period, &sums, &keys)?;
        let statement = json!({ "since": period.since, "until": period.until, "assets": sums });
        self.connection.output.show(&statement, || text)
    }
}

async fn write_csv(agent: &Agent, period: Period, asset: Option<Symbol>) -> Result<()> {
    let mut csv = spreadsheet::writer(&COLUMNS, BufWriter::new(Stdout))?;
    let write = |payment: &Payment| {
        let Payment { transaction, counterparty, key, reference, hold_id, tx_hash, .. } = payment;
        let Line { kind, change, balance } = Line::of(payment)?;
        Ok(csv.serialize((
            transaction.id,
            transaction.created_at,
            defuse(kind.to_string()),
            defuse(transaction.asset.to_string()),
            change,
            balance,
            counterparty,
            key.as_ref().map(|key| key.id),
            key.as_ref().map(|key| keep_as_text(key.name.clone())),
            reference.clone().map(keep_as_text),
            hold_id,
            tx_hash,
        ))?)
    };
    each_payment(agent, period, asset, write).await?;
    Ok(csv.flush()?)
}

/// Oldest first. The two ends are found first, so that bots which go on paying cannot keep it from ending.
async fn each_payment(
    agent: &Agent,
    period: Period,
    asset: Option<Symbol>,
    mut visit: impl FnMut(&Payment) -> Result<()>,
) -> Result<()> {
    let mut end = GetPayments::default();
    end.since = Some(period.since.as_secs());
    end.until = Some(period.until.as_secs());
    end.limit = Some(1);
    end.asset.clone_from(&asset);
    let Some(last) = agent.payments(&end).await?.first().map(|it| it.transaction.id) else { return Ok(()) };
    end.after = Some(0);
    let first = agent.payments(&end).await?.first().map_or(last, |it| it.transaction.id);

    let style = ProgressStyle::with_template("reading payments {wide_bar} {percent}% ({eta} left)")?;
    let bar = ProgressBar::new(last.saturating_sub(first)).with_style(style);
    let mut query = GetPayments::after(first.saturating_sub(1));
    query.before = Some(last + 1);
    query.asset = asset;
    let mut count = 0_u64;
    while query.after < Some(last) {
        let page = agent.payments(&query).await?;
        let reached = page.last().context("the broker has left out the last payments")?.transaction.id;
        for payment in &page {
            visit(payment)?;
            count += 1;
            if bar.is_hidden() && count.is_multiple_of(PAYMENTS_BETWEEN_REMARKS) {
                remark!("Read {count} payments, up to {}.", payment.transaction.created_at);
            }
        }
        bar.set_position(reached.saturating_sub(first));
        query.after = Some(reached);
    }
    bar.finish_and_clear();
    Ok(())
}

async fn balance_at_start(agent: &Agent, period: Period, asset: &Symbol) -> Result<Amount> {
    let mut query = GetPayments::default();
    query.asset = Some(asset.clone());
    query.until = Some(period.since.as_secs());
    query.limit = Some(1);
    agent.payments(&query).await?.first().map_or(Ok(Amount::ZERO), |last| Ok(Line::of(last)?.balance))
}
