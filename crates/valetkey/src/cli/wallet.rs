use anyhow::{Context, Result};
use clap::Subcommand;
use serde_json::json;
use valetkey_client::{Agent, Error};
use valetkey_protocol::{
    Address, Amount, AmountError, Reason,
    methods::{Event, GetAssets, GetLedgerTransactions, KeyDetails, Transfer, WithdrawalInfo},
};

use super::{
    connection::Connection,
    output::{Output, printable, revocation, table, to_the_second},
    paging::Paging,
    terms::{is_live, usage},
    values::owned_address,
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
        #[arg(value_parser = amount_text)]
        amount: String,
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
        #[command(flatten)]
        paging: Paging,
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
                let keys = connection.open().await?.key_details(all).await?;
                let row = |KeyDetails { key: it, may, paused, .. }: &KeyDetails| {
                    [
                        it.session_key.to_string(),
                        printable(&it.application),
                        if *paused && is_live(it) { "paused".into() } else { it.status.to_string() },
                        to_the_second(it.expires_at),
                        may.iter().fold(usage(it), |text, power| format!("{text}; may {power}")),
                    ]
                };
                connection
                    .output
                    .show(&keys, || table(["KEY", "APPLICATION", "STATUS", "EXPIRES", "USED"], keys.iter().map(row)))
            }
            Self::Revoke { session_key, connection } => {
                let agent = connection.open().await?;
                agent.revoke(session_key).await?;
                let only_logins = session_key == agent.wallet();
                let revoked = json!({ "session_key": session_key, "only_logins": only_logins });
                connection.output.show(&revoked, || revocation(agent.wallet(), &[session_key]))
            }
            Self::Balance(connection) => {
                let balances = connection.open().await?.balances().await?;
                let rows = balances.iter().map(|row| [row.asset.to_string(), row.amount.to_string()]);
                connection.output.show(&balances, || table(["ASSET", "AMOUNT"], rows))
            }
            Self::Transfer { destination, amount, asset, reference, connection } => {
                let is_tag = destination.len() == 6 && !destination.starts_with("0x");
                let address = (!is_tag).then(|| owned_address(&destination)).transpose().map_err(anyhow::Error::msg)?;
                let agent = connection.open().await?;
                let amount = amount_of(&agent, &amount, &asset).await?;
                let transfer = address.map_or_else(
                    || Transfer::to_tag(&destination, amount, &asset),
                    |it| Transfer::new(it, amount, &asset),
                );
                pay(&agent, connection.output, Transfer { reference, ..transfer }).await
            }
            Self::History { asset, paging: Paging { limit, offset }, connection } => {
                let (asset, limit, offset) = (asset.map(Into::into), Some(limit), Some(offset));
                let query =
                    GetLedgerTransactions { asset, limit, offset, include_keys: Some(true), ..Default::default() };
                connection.output.transactions(&connection.open().await?.transactions(&query).await?)
            }
            Self::Watch(connection) => watch(&connection).await,
        }
    }
}

/// One with too many places is kept as text, for a refusal that gives the asset's own number.
pub(super) fn amount_text(text: &str) -> Result<String, AmountError> {
    match text.parse::<Amount>() {
        Ok(_) | Err(AmountError::TooPrecise(_)) => Ok(text.to_owned()),
        Err(error) => Err(error),
    }
}

pub(super) async fn amount_of(agent: &Agent, text: &str, asset: &str) -> Result<Amount> {
    if let Ok(amount) = text.parse() {
        return Ok(amount);
    }
    let assets = agent.client().call(&GetAssets::default()).await?.assets;
    let listed = assets
        .iter()
        .find(|it| it.symbol == asset.into())
        .with_context(|| format!("the broker has no asset {asset:?}"))?;
    let hint = format_args!("{} for {}", AmountError::TooPrecise(listed.decimals), listed.symbol);
    Err(Error::from(Reason::InvalidAmount.because(hint)).into())
}

/// It must never look as if a payment failed that may have been made, or running it again would pay twice.
async fn pay(agent: &Agent, output: Output, mut transfer: Transfer) -> Result<()> {
    let reference = transfer.reference.get_or_insert_with(|| uuid::Uuid::new_v4().to_string()).clone();
    let paid = unless_interrupted(agent.transfer(transfer), &reference).await?;
    if let Err(error) = output.transactions(&paid) {
        remark!("Paid, under the reference {reference}, but cannot print the result: {error}");
    }
    Ok(())
}

/// After Ctrl-C, the payment under `reference` is in doubt.
pub(super) async fn unless_interrupted<T>(
    payment: impl Future<Output = Result<T, Error>>,
    reference: &str,
) -> Result<T, Error> {
    tokio::select! {
        outcome = payment => outcome,
        Ok(()) = tokio::signal::ctrl_c() => {
            Err(Error::InDoubt { reference: reference.to_owned(), cause: Error::Unreachable("interrupted".into()).into() })
        }
    }
}

/// It ends when events could be missed: when the broker is lost, or the key that it watches with ends.
async fn watch(connection: &Connection) -> Result<()> {
    let agent = connection.open().await?;
    let mut events = agent.events().await?;
    remark!("Watching wallet {}.", agent.wallet());
    loop {
        let event = events.next().await?;
        connection.output.show(&event, || describe(&event))?;
        if matches!(&event, Event::SessionKey(it) if !is_live(&it.session_key) || it.session_key.ksn > 0) {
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
        Event::Withdrawal(it) => {
            let WithdrawalInfo { id, amount, asset, to, status, .. } = &it.withdrawal;
            format!("withdraw  {id} is {status}: {amount} {asset} to {to}")
        }
        Event::Approval(it) => {
            format!("approval  {} of key {} is {}", it.approval.id, it.approval.session_key, it.approval.status)
        }
        _ => "an event that this version does not know".into(),
    }
}
