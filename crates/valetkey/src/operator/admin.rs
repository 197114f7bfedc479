use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use serde_json::json;
use valetkey_client::Admin;
use valetkey_protocol::{
    Address, Amount, Clock, SystemClock,
    methods::{AdminGetPayments, AdminInvite, AdminResetTime, GetPayments, TimeReset, Transaction, WalletOverview},
};

use super::admin_access;
use crate::{
    display::{Output, listings},
    exit::at_url,
    history::Selection,
    key_name::KeyName,
    settings::Settings,
    values::{amount, owned_address, span},
};

#[derive(Args)]
pub(crate) struct AdminCall {
    #[command(subcommand)]
    command: AdminCommand,
    /// The admin listener [default: that of the data folder's broker]
    #[arg(long, env = "VALETKEY_ADMIN_URL", global = true, value_name = "URL")]
    admin_url: Option<String>,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    output: Output,
}

#[derive(Subcommand)]
enum AdminCommand {
    /// Book a deposit
    Credit(Booking),
    /// Book a withdrawal
    Debit(Booking),
    /// End one session key of a wallet or, if none is named, all its keys and logins
    Revoke {
        wallet: Address,
        /// The key's address or name
        key: Option<KeyName>,
    },
    /// Show a wallet's balances, live keys and pending holds
    Wallet { wallet: Address },
    /// List a wallet's transactions, or everyone's, newest first
    Payments {
        /// Only this wallet's
        #[arg(long, value_name = "ADDRESS")]
        wallet: Option<Address>,
        #[command(flatten)]
        selection: Selection,
    },
    /// Set the ledger's time back to the broker's clock, after a wrong clock has carried it ahead
    ResetTime,
    /// Read the chain again from a block, credit what is missing, and lift a stop
    Rescan {
        /// From start_block to one past the last block recorded
        #[arg(long, value_name = "N")]
        from_block: u64,
    },
    /// Make a code with which wallets can register
    Invite {
        #[arg(long, default_value_t = 1)]
        max_uses: u64,
        #[arg(long, default_value = "1w", value_name = "SPAN", value_parser = span)]
        expires_in: Duration,
        /// The only wallet that may use it
        #[arg(long, value_name = "ADDRESS")]
        invitee: Option<Address>,
    },
}

#[derive(Args)]
struct Booking {
    wallet: Address,
    #[arg(value_parser = amount)]
    amount: Amount,
    asset: String,
    /// Names the booking, such as by a transaction's hash, so that running this twice books it once
    #[arg(long)]
    reference: String,
}

impl AdminCall {
    pub(crate) async fn run(self) -> Result<()> {
        let (config, output) = (self.settings.load()?, self.output);
        let url = self.admin_url.unwrap_or_else(|| admin_access::url(&config));
        // A reset first reads a day of the journal, and is dropped if we hang up.
        let timeout = Duration::from_mins(if matches!(self.command, AdminCommand::ResetTime) { 60 } else { 1 });
        let admin = Admin::with_timeout(&url, &admin_access::token(&config)?, timeout).map_err(at_url(&url))?;
        // So that a broker that is plainly down is not reported as a booking in doubt.
        admin.call(&valetkey_protocol::methods::Discover {}).await.map_err(at_url(&url))?;
        let booked = |it: Transaction| output.show(&[&it], || listings::transactions(std::slice::from_ref(&it)));
        match self.command {
            AdminCommand::Credit(it) => {
                owned_address(&it.wallet.to_string()).map_err(anyhow::Error::msg)?;
                booked(admin.credit(it.wallet, it.amount, &it.asset, &it.reference).await?)
            }
            AdminCommand::Debit(it) => booked(admin.debit(it.wallet, it.amount, &it.asset, &it.reference).await?),
            AdminCommand::Revoke { wallet, key } => {
                let revoked = admin.revoke(wallet, address_of(&admin, Some(wallet), key.as_ref()).await?).await?;
                output.show(&json!({ "revoked": revoked }), || listings::revocation(wallet, &revoked))
            }
            AdminCommand::Wallet { wallet } => {
                let overview = admin.wallet(wallet).await?;
                output.show(&overview, || describe(&overview))
            }
            AdminCommand::Payments { wallet, selection } => {
                let session_key = address_of(&admin, wallet, selection.key.as_ref()).await?;
                let page = async |query: &GetPayments| admin.payments(&AdminGetPayments::of(wallet, query)).await;
                let payments = selection.fetch(session_key, page).await?;
                output.show(&payments, || listings::payments(&payments))
            }
            AdminCommand::ResetTime => {
                let reset @ TimeReset { from, to, .. } = admin.call(&AdminResetTime::default()).await?;
                output.show(&reset, || match from == to {
                    true => format!("The ledger's time, {to}, is not ahead of the clock."),
                    false => format!("Set the ledger's time back from {from} to {to}."),
                })
            }
            AdminCommand::Rescan { from_block } => {
                let from_block = admin.rescan(from_block).await?;
                output.show(&json!({ "from_block": from_block }), || {
                    format!(
                        "The chain is being read again from block {from_block}. The broker's log says what it finds."
                    )
                })
            }
            AdminCommand::Invite { max_uses, expires_in, invitee } => {
                let expires_at = SystemClock.now().plus(expires_in).as_secs();
                let code = admin.call(&AdminInvite { max_uses, expires_at, invitee }).await?;
                output.show(&code, || code.invitation.clone())
            }
        }
    }
}

async fn address_of(admin: &Admin, wallet: Option<Address>, key: Option<&KeyName>) -> Result<Option<Address>> {
    let keys = match key {
        Some(KeyName::Name(_)) => {
            admin.wallet(wallet.context("a key's name means nothing without --wallet")?).await?.session_keys
        }
        _ => Vec::new(),
    };
    key.map(|key| key.address_among(&keys)).transpose()
}

fn describe(overview: &WalletOverview) -> String {
    let WalletOverview { ledger_balances, session_keys, holds, more_holds, .. } = overview;
    let (balances, keys, holds) =
        (listings::balances(ledger_balances), listings::keys(session_keys), listings::holds(holds));
    let more = if *more_holds == Some(true) { "\nThere are more holds than these." } else { "" };
    format!("Balances\n{balances}\n\nLive keys\n{keys}\n\nPending holds\n{holds}{more}")
}
