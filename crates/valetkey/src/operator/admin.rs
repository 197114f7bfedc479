use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, Subcommand, builder::StringValueParser};
use serde_json::json;
use valetkey_client::Admin;
use valetkey_protocol::{
    Address, Amount, Clock, SystemClock,
    methods::{
        AdminAcceptShortfall, AdminGetPayments, AdminInvite, AdminResetTime, GetPayments, TimeReset, Transaction,
        WalletOverview,
    },
};

use super::admin_access;
use crate::{
    display::{Output, listings},
    exit::{at_url, at_variable, unless_interrupted},
    history::{KeyFilter, Selection},
    key_name::KeyName,
    settings::Settings,
    values::{amount, owned_address, span},
    variables::OrVariable,
};

#[derive(Args)]
pub(crate) struct AdminCall {
    #[command(subcommand)]
    command: AdminCommand,
    /// The admin listener [default: that of the data folder's broker]
    #[arg(long, env = "VALETKEY_ADMIN_URL", global = true, value_name = "URL")]
    #[arg(value_parser = OrVariable(StringValueParser::new()))]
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
    ///
    /// It first reads the last day of the journal, and is refused if that takes over ten minutes.
    ///
    /// Payments and balances stay as they are, and a request that took effect can never take effect again. Spending that
    /// was stamped later counts as spent at the reset. Keys and holds that expired meanwhile stay ended, and their wallets
    /// can renew the keys.
    ///
    /// Keys, holds and vouchers that were made meanwhile keep the expiry that was signed, however far off it now is.
    /// Approvals that were asked for meanwhile expire within a week. Tokens and challenges from more than a day or two
    /// ahead are refused.
    ResetTime,
    /// Read the chain again from a block, credit what is missing, and lift a stop
    Rescan {
        /// From start_block to one past the last block recorded
        #[arg(long, value_name = "N")]
        from_block: u64,
    },
    /// Accept a fall in the vault's balance that no log shows, as the broker's log names it, so that reading goes on
    AcceptShortfall {
        #[arg(value_parser = amount)]
        amount: Amount,
        asset: String,
        #[arg(long, value_name = "N")]
        block: u64,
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
        let config = self.settings.load()?;
        let output = self.output;
        let url = self.admin_url.unwrap_or_else(|| admin_access::url(&config));
        // A reset first reads a day of the journal, and is dropped if we hang up.
        let timeout = Duration::from_mins(if matches!(self.command, AdminCommand::ResetTime) { 60 } else { 1 });
        let token = admin_access::token(&config)?;
        let reached = async {
            let admin = Admin::with_timeout(&url, &token, timeout)?;
            // So that a broker that is plainly down is not reported as a booking in doubt.
            admin.call(&valetkey_protocol::methods::Discover {}).await.map(|_| admin)
        };
        let admin = at_variable("VALETKEY_ADMIN_URL", &url, reached.await.map_err(at_url(&url)))?;
        match self.command {
            AdminCommand::Credit(it) => {
                owned_address(&it.wallet.to_string()).map_err(anyhow::Error::msg)?;
                it.book(&admin, output, admin.credit(it.wallet, it.amount, &it.asset, &it.reference)).await
            }
            AdminCommand::Debit(it) => {
                it.book(&admin, output, admin.debit(it.wallet, it.amount, &it.asset, &it.reference)).await
            }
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
                let payments = selection.fetch(session_key.map(KeyFilter::Signer), page).await?;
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
            AdminCommand::AcceptShortfall { amount, asset, block } => {
                let accepted = admin.call(&AdminAcceptShortfall::new(&asset, block, amount)).await?;
                output.show(&accepted, || {
                    format!(
                        "Reading goes on. Nobody can withdraw {} until the vault holds all that is owed.",
                        accepted.asset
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

impl Booking {
    /// A booking has no attempt, so a repeat is known by its having been there beforehand.
    async fn book(
        &self,
        admin: &Admin,
        output: Output,
        booking: impl Future<Output = valetkey_client::Result<Transaction>>,
    ) -> Result<()> {
        let mut named = GetPayments::default();
        named.reference = Some(self.reference.clone());
        let known = admin.payments(&AdminGetPayments::of(Some(self.wallet), &named)).await.unwrap_or_default();
        let booked = unless_interrupted(booking, &self.reference).await?;
        let mut row = json!(booked);
        let mut words = listings::transactions(std::slice::from_ref(&booked));
        if known.iter().any(|it| it.transaction.id == booked.id) {
            row["made_before"] = json!({ "at": booked.created_at });
            words += &format!("\nThis had been booked before, at {}. Nothing more was booked.", booked.created_at);
        }
        output.show_done(&[row], &words);
        Ok(())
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
    let balances = listings::balances(ledger_balances);
    let keys = listings::keys(session_keys);
    let holds = listings::holds(holds);
    let more = if *more_holds == Some(true) { "\nThere are more holds than these." } else { "" };
    format!("Balances\n{balances}\n\nLive keys\n{keys}\n\nPending holds\n{holds}{more}")
}
