//! The commands of wallet owners and their bots. They sign with a key, and call the broker's public listener.

mod alerts;
mod approvals;
mod chain;
mod connection;
mod controls;
mod family;
mod grant;
mod limits;
mod lists;
mod lookup;
mod mcp;
mod new_keys;
mod payments;
mod register;
mod renew;
mod repeats;
mod statement;
mod terms;
mod watch;

use anyhow::Result;
use clap::Subcommand;

use self::connection::Connection;

#[derive(Subcommand)]
pub(crate) enum OwnerCommand {
    /// Say which key signs, for which wallet, and what it may still spend
    Whoami(Connection),
    /// Join a broker that admits wallets by invitation
    Register(register::Register),
    /// Let a session key spend from the wallet, within limits
    Grant(grant::Grant),
    /// Give a session key or a sub-key more time or other amounts, and keep the rest of its terms
    Renew(renew::Renew),
    /// Move a session key's grant to a new key, and end the old one
    Rotate(new_keys::Rotate),
    /// Make a sub-key that shares the signing key's limits
    Delegate(new_keys::Delegate),
    /// List the wallet's session keys, and what each has used
    Keys(lists::Keys),
    /// Show or set the limits on what all of the wallet's keys spend together
    Limits(limits::Limits),
    /// Stop session keys from paying, until they are resumed
    Pause(controls::Chosen),
    /// Let paused session keys pay again
    Resume(controls::Chosen),
    /// End session keys for good
    Revoke(controls::Chosen),
    /// As a session key, ask the wallet for a payment beyond the key's limits
    Ask(approvals::Ask),
    /// List the payments that session keys have asked for
    Approvals(approvals::List),
    /// Make a payment that a session key has asked for
    Approve(approvals::Decision),
    /// Turn down a payment that a session key has asked for
    Deny(approvals::Decision),
    /// Show the wallet's balances
    Balance(Connection),
    /// Pay another wallet
    Transfer(payments::Pay),
    /// Give back part or all of a payment that the wallet has received
    Refund(payments::GiveBack),
    /// List the wallet's transactions, newest first
    History(lists::History),
    /// Account for a month: from the opening balance, by each key's spending, to the closing one
    Statement(statement::Statement),
    /// List the funds that are reserved by the wallet or for it
    Holds(lists::Holds),
    /// Print the wallet's events as they happen, one a line
    Watch(Connection),
    /// Keep watch over the wallet, and tell its owner of trouble
    Alerts(alerts::Alerts),
    /// Serve a session key to an AI agent as tools, by the Model Context Protocol on standard input and output
    Mcp(Connection),
    /// Send tokens to the vault, to be credited once their block is final
    Deposit(chain::deposit::Deposit),
    /// Take tokens out of the vault
    Withdraw(chain::withdraw::Withdraw),
    /// List the wallet's withdrawals, newest first
    Withdrawals(chain::withdraw::List),
}

impl OwnerCommand {
    pub(crate) async fn run(self) -> Result<()> {
        match self {
            Self::Whoami(connection) => lists::whoami(connection).await,
            Self::Register(register) => register.run().await,
            Self::Grant(grant) => grant.run().await,
            Self::Renew(renew) => renew.run().await,
            Self::Rotate(rotate) => rotate.run().await,
            Self::Delegate(delegate) => delegate.run().await,
            Self::Keys(list) => list.run().await,
            Self::Limits(limits) => limits.run().await,
            Self::Pause(keys) => keys.pause().await,
            Self::Resume(keys) => keys.resume().await,
            Self::Revoke(keys) => keys.revoke().await,
            Self::Ask(request) => request.run().await,
            Self::Approvals(list) => list.run().await,
            Self::Approve(decision) => decision.approve().await,
            Self::Deny(decision) => decision.deny().await,
            Self::Balance(connection) => lists::balance(connection).await,
            Self::Transfer(pay) => pay.run().await,
            Self::Refund(refund) => refund.run().await,
            Self::History(list) => list.run().await,
            Self::Statement(statement) => statement.run().await,
            Self::Holds(list) => list.run().await,
            Self::Watch(connection) => watch::run(&connection).await,
            Self::Alerts(alerts) => alerts.run().await,
            Self::Mcp(connection) => mcp::run(connection).await,
            Self::Deposit(deposit) => deposit.run().await,
            Self::Withdraw(withdraw) => withdraw.run().await,
            Self::Withdrawals(list) => list.run().await,
        }
    }
}
