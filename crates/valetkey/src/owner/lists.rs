//! The commands that only read.

use std::collections::BTreeSet;

use anyhow::Result;
use clap::Args;
use serde_json::json;
use valetkey_client::Agent;
use valetkey_protocol::methods::{GetHolds, GetLedgerTransactions, GetPayments, HoldStatus};

use super::{connection::Connection, lookup};
use crate::{
    display::{fields, listings, printable, relative, terms},
    history::{KeyFilter, Selection},
    key_name::KeyName,
    values::Paging,
};

pub(super) async fn whoami(connection: Connection) -> Result<()> {
    let agent = connection.open().await?;
    let address = agent.signer().address();
    let wallet = agent.wallet();
    let broker = agent.client().broker_address();
    let keys = agent.key_details(false).await?;
    let own = keys.iter().find(|it| it.key.session_key == address);
    let spendable = agent.spendable().await?;
    let wallet_limits = agent.wallet_limits().await?;
    let known = json!({
        "address": address, "wallet": wallet, "broker": broker, "key": own, "can_pay": spendable,
        "wallet_limits": wallet_limits,
    });
    let can_pay = spendable.iter().filter(|it| !it.amount.is_zero()).map(|it| format!("{} {}", it.amount, it.asset));
    let can_pay = can_pay.reduce(|all, next| format!("{all}\n{next}")).unwrap_or_else(|| "nothing".into());
    connection.output.show(&known, || match own {
        None => fields([("Wallet", format!("{wallet}, by its own key")), ("Broker", broker.to_string())]),
        Some(details) => fields([
            ("Session key", address.to_string()),
            ("Wallet", wallet.to_string()),
            ("Broker", broker.to_string()),
            ("Application", printable(&details.key.application)),
            ("Name", details.parent.map(|_| printable(&details.full_name())).unwrap_or_default()),
            ("Sub-key of", details.parent.map(|parent| parent.to_string()).unwrap_or_default()),
            ("Status", terms::status(details, &keys)),
            ("Expires", format!("{} ({})", details.key.expires_at, relative(details.key.expires_at))),
            ("Used", terms::usage_and_gaps(details).join("\n")),
            ("All keys together", terms::use_of(&wallet_limits).join("\n")),
            ("Can pay now", can_pay),
            ("Refusals", terms::refusals(details).unwrap_or_default()),
            ("Scope", printable(&details.key.scope)),
        ]),
    })
}

pub(super) async fn balance(connection: Connection) -> Result<()> {
    let balances = connection.open().await?.balances().await?;
    connection.output.show(&balances, || listings::balances(&balances))
}

#[derive(Args)]
pub(crate) struct Keys {
    /// Include those that have ended
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Keys {
    pub(super) async fn run(self) -> Result<()> {
        let keys = self.connection.open().await?.key_details(self.all).await?;
        self.connection.output.show(&keys, || listings::keys(&keys))
    }
}

#[derive(Args)]
pub(crate) struct History {
    #[command(flatten)]
    selection: Selection,
    /// Only what was on the account of the keys that have this name, ended ones too: also returns and approved payments
    #[arg(long, value_name = "NAME", conflicts_with_all = ["key", "reference"])]
    by: Option<KeyName>,
    /// Add what was on the account of the keys below those
    #[arg(long, requires = "by")]
    with_sub_keys: bool,
    /// How many to skip first
    #[arg(long, default_value_t = 0, conflicts_with_all = ["key", "by", "reference", "after", "before"])]
    offset: u64,
    #[command(flatten)]
    connection: Connection,
}

impl History {
    pub(super) async fn run(mut self) -> Result<()> {
        let agent = self.connection.open().await?;
        let session_key = match &self.selection.key {
            None => None,
            Some(KeyName::Address(address)) => Some(*address),
            Some(name) => {
                Some(name.pick(&lookup::live_or_ended(&agent, |it| name.fits(it)).await?, "key")?.key.session_key)
            }
        };
        if self.offset > 0 {
            // Payments page by id, so the last one to skip is found first.
            let asset = self.selection.asset.as_deref().map(Into::into);
            let offset = Some(self.offset - 1);
            let skipped = GetLedgerTransactions { asset, offset, limit: Some(1), ..Default::default() };
            self.selection.before = Some(agent.transactions(&skipped).await?.first().map_or(0, |it| it.id));
        }
        let page = async |query: &GetPayments| agent.payments(query).await;
        let payments = match &self.by {
            Some(name) => {
                self.selection.fetch_for_each(grants_named(&agent, name, self.with_sub_keys).await?, page).await?
            }
            None => self.selection.fetch(session_key.map(KeyFilter::Signer), page).await?,
        };
        self.connection.output.show(&payments, || listings::payments(&payments))
    }
}

/// The ids of all that have ever had `name`, as they are called now.
async fn grants_named(agent: &Agent, name: &KeyName, with_sub_keys: bool) -> Result<BTreeSet<u64>> {
    let keys = agent.key_details(true).await?;
    let named: Vec<_> = keys.iter().filter(|it| name.fits(it)).collect();
    if named.is_empty() {
        name.pick(&[], "key")?;
    }
    let below = named.iter().filter(|_| with_sub_keys).flat_map(|key| terms::below(key, &keys));
    Ok(below.chain(named.iter().copied()).map(|it| it.key.id).collect())
}

#[derive(Args)]
pub(crate) struct Holds {
    /// pending, settled, released or expired
    #[arg(long, value_parser = |word: &str| HoldStatus::named(word).ok_or("write pending, settled, released or expired"))]
    status: Option<HoldStatus>,
    #[command(flatten)]
    paging: Paging,
    #[command(flatten)]
    connection: Connection,
}

impl Holds {
    pub(super) async fn run(self) -> Result<()> {
        let status = self.status;
        let limit = Some(self.paging.limit);
        let offset = Some(self.paging.offset);
        let holds = self.connection.open().await?.holds(&GetHolds { status, limit, offset, sort: None }).await?;
        self.connection.output.show(&holds, || listings::holds(&holds))
    }
}
