use std::time::Duration;

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::json;
use valetkey_client::Admin;
use valetkey_protocol::{
    Address, Amount, Clock, SystemClock,
    methods::{AdminInvite, AdminResetTime, TimeReset},
};

use super::{
    output::{Output, revocation},
    values::{amount, owned_address, span},
};
use crate::{admin_access, settings::Settings};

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
    Revoke { wallet: Address, session_key: Option<Address> },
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
        let admin = Admin::with_timeout(&url, &admin_access::token(&config)?, timeout)?;
        // So that a broker that is plainly down is not reported as a booking in doubt.
        admin.call(&valetkey_protocol::methods::Discover {}).await?;
        match self.command {
            AdminCommand::Credit(it) => {
                owned_address(&it.wallet.to_string()).map_err(anyhow::Error::msg)?;
                output.transactions(&[admin.credit(it.wallet, it.amount, &it.asset, &it.reference).await?])
            }
            AdminCommand::Debit(it) => {
                output.transactions(&[admin.debit(it.wallet, it.amount, &it.asset, &it.reference).await?])
            }
            AdminCommand::Revoke { wallet, session_key } => {
                let revoked = admin.revoke(wallet, session_key).await?;
                output.show(&json!({ "revoked": revoked }), || revocation(wallet, &revoked))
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
