use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use valetkey_client::Error;
use valetkey_protocol::{
    Address, Amount,
    methods::{AllowanceInfo, Event, GetLedgerTransactions, KeyInfo, KeyStatus, Transfer},
};

use super::{
    connection::Connection,
    output::{printable, table, to_the_second},
};

#[derive(Subcommand)]
pub(crate) enum WalletCommand {
    /// List the wallet's session keys, and what each has used
    Keys {
        /// Include those that have ended
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        connection: Connection,
    },
    /// End a session key for good
    Revoke {
        session_key: Address,
        #[command(flatten)]
        connection: Connection,
    },
    /// Show the wallet's balances
    Balance(Connection),
    /// Pay another wallet
    Transfer {
        /// An address, or a user tag
        destination: String,
        amount: Amount,
        asset: String,
        /// The same reference again pays nothing more
        #[arg(long)]
        reference: Option<String>,
        #[command(flatten)]
        connection: Connection,
    },
    /// List the wallet's transactions, newest first
    History {
        #[arg(long)]
        asset: Option<String>,
        #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..=100))]
        limit: u64,
        #[arg(long, default_value_t = 0)]
        offset: u64,
        #[command(flatten)]
        connection: Connection,
    },
    /// Print the wallet's events as they happen, one a line
    Watch(Connection),
}

impl WalletCommand {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Keys { all, connection } => {
                let agent = connection.open().await?;
                let keys = if all { agent.all_session_keys().await } else { agent.session_keys().await }?;
                let row = |it: &KeyInfo| {
                    [
                        it.session_key.to_string(),
                        printable(&it.application),
                        it.status.to_string(),
                        to_the_second(it.expires_at),
                        usage(it),
                    ]
                };
                connection
                    .output
                    .show(&keys, || table(["KEY", "APPLICATION", "STATUS", "EXPIRES", "USED"], keys.iter().map(row)))
            }
            Self::Revoke { session_key, connection } => {
                connection.open().await?.revoke(session_key).await?;
                connection.output.show(&json!({ "session_key": session_key }), || format!("Revoked {session_key}."))
            }
            Self::Balance(connection) => {
                let balances = connection.open().await?.balances().await?;
                let rows = balances.iter().map(|row| [row.asset.to_string(), row.amount.to_string()]);
                connection.output.show(&balances, || table(["ASSET", "AMOUNT"], rows))
            }
            Self::Transfer { destination, amount, asset, reference, connection } => {
                let is_tag = destination.len() == 6 && !destination.starts_with("0x");
                let transfer = if is_tag {
                    Transfer::to_tag(&destination, amount, &asset)
                } else {
                    Transfer::new(destination.parse()?, amount, &asset)
                };
                pay(&connection, Transfer { reference, ..transfer }).await
            }
            Self::History { asset, limit, offset, connection } => {
                let (asset, limit, offset) = (asset.map(Into::into), Some(limit), Some(offset));
                let query =
                    GetLedgerTransactions { asset, limit, offset, include_keys: Some(true), ..Default::default() };
                connection.output.transactions(&connection.open().await?.transactions(&query).await?)
            }
            Self::Watch(connection) => watch(&connection).await,
        }
    }
}

/// It must never look as if a payment failed that may have been made, or running it again would pay twice.
async fn pay(connection: &Connection, mut transfer: Transfer) -> Result<()> {
    let reference = transfer.reference.get_or_insert_with(|| uuid::Uuid::new_v4().to_string()).clone();
    let agent = connection.open().await?;
    let paid = tokio::select! {
        paid = agent.transfer(transfer) => paid?,
        Ok(()) = tokio::signal::ctrl_c() => {
            return Err(Error::InDoubt { reference, cause: Error::Unreachable("interrupted".into()).into() }.into());
        }
    };
    if let Err(error) = connection.output.transactions(&paid) {
        eprintln!("Paid, under the reference {reference}, but cannot print the result: {error}");
    }
    Ok(())
}

/// It ends when events could be missed: when the broker is lost, or the key that it watches with ends.
async fn watch(connection: &Connection) -> Result<()> {
    let agent = connection.open().await?;
    let mut events = agent.events().await?;
    eprintln!("Watching wallet {}.", agent.wallet());
    loop {
        let event = events.next().await?;
        connection.output.show(&event, || describe(&event))?;
        if matches!(&event, Event::SessionKey(it) if !matches!(it.session_key.status, KeyStatus::Active | KeyStatus::Exhausted) || it.session_key.ksn > 0)
        {
            // If the key was ours, this fails with the reason.
            agent.balances().await?;
        }
    }
}

fn describe(event: &Event) -> String {
    let list = |parts: Vec<String>| parts.join(", ");
    match event {
        Event::Balance(it) => format!(
            "balance   {}",
            list(it.balance_updates.iter().map(|row| format!("{} {}", row.amount, row.asset)).collect())
        ),
        Event::Transfer(it) => {
            let paid = it
                .transactions
                .iter()
                .map(|it| format!("{} {} from {} to {}", it.amount, it.asset, it.from_account, it.to_account));
            format!("transfer  {}", list(paid.collect()))
        }
        Event::SessionKey(it) => {
            format!("key       {} is {}: {}", it.session_key.session_key, it.session_key.status, usage(&it.session_key))
        }
        Event::AppSession(it) => {
            let session = &it.app_session;
            format!("app       {} is {} at version {}", session.app_session_id, session.status, session.version)
        }
        _ => "an event that this version does not know".into(),
    }
}

fn usage(key: &KeyInfo) -> String {
    let line = |AllowanceInfo { asset, allowance, period, used, .. }: &AllowanceInfo| {
        format!(
            "{used} of {allowance}{} {asset}",
            period.as_ref().map(|period| format!("/{period}")).unwrap_or_default()
        )
    };
    if key.unrestricted {
        "UNRESTRICTED".into()
    } else {
        key.allowances.iter().map(line).collect::<Vec<_>>().join(", ")
    }
}
