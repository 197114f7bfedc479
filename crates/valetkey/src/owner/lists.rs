//! The commands that only read.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use valetkey_protocol::methods::{GetHolds, GetLedgerTransactions, HoldStatus};

use super::{connection::Connection, lookup};
use crate::{
    display::{fields, listings, printable, relative, terms},
    history::Selection,
    key_name::KeyName,
    values::Paging,
};

pub(super) async fn whoami(connection: Connection) -> Result<()> {
    let agent = connection.open().await?;
    let (address, wallet, broker) = (agent.signer().address(), agent.wallet(), agent.client().broker_address());
    let keys = agent.key_details(false).await?;
    let own = keys.iter().find(|it| it.key.session_key == address);
    let known = json!({ "address": address, "wallet": wallet, "broker": broker, "key": own });
    connection.output.show(&known, || match own {
        None => fields([("Wallet", format!("{wallet}, by its own key")), ("Broker", broker.to_string())]),
        Some(details) => fields([
            ("Session key", address.to_string()),
            ("Wallet", wallet.to_string()),
            ("Broker", broker.to_string()),
            ("Application", printable(&details.key.application)),
            ("Sub-key of", details.parent.map(|parent| parent.to_string()).unwrap_or_default()),
            ("Status", terms::status(details, &keys)),
            ("Expires", format!("{} ({})", details.key.expires_at, relative(details.key.expires_at))),
            ("Used", terms::usage_and_gaps(details).join("\n")),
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
    /// How many to skip first
    #[arg(long, default_value_t = 0, conflicts_with_all = ["key", "reference", "after", "before"])]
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
            let (asset, offset) = (self.selection.asset.as_deref().map(Into::into), Some(self.offset - 1));
            let skipped = GetLedgerTransactions { asset, offset, limit: Some(1), ..Default::default() };
            self.selection.before = Some(agent.transactions(&skipped).await?.first().map_or(0, |it| it.id));
        }
        let payments = self.selection.fetch(session_key, async |query| agent.payments(query).await).await?;
        self.connection.output.show(&payments, || listings::payments(&payments))
    }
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
        let (status, limit, offset) = (self.status, Some(self.paging.limit), Some(self.paging.offset));
        let holds = self.connection.open().await?.holds(&GetHolds { status, limit, offset, sort: None }).await?;
        self.connection.output.show(&holds, || listings::holds(&holds))
    }
}
