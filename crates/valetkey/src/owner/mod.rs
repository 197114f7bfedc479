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
    ///
    /// The wallet's own key must sign. Granting a key again replaces all of its terms, and a new key replaces the
    /// wallet's key of the same application. The command lists what the new terms drop, which is `replaces` in JSON. It
    /// warns if an asset's only limit is on a single payment, since the total then has no cap.
    ///
    /// A watch-only key has the scope `ledger.readonly` and one allowance of 0. With no `--application`, the name is
    /// `bot` and the start of the key's address. `--new-key FILE` also writes the wallet's address to FILE.wallet.
    Grant(grant::Grant),
    /// Give a session key or a sub-key more time or other amounts, and keep the rest of its terms
    ///
    /// Each `--allow` replaces the limit for the same asset and period, or adds a limit. To drop a limit or to change
    /// the scope, use `grant`. With no expiry given, the key lasts a day from now, or until its present end if that is
    /// later. A sub-key that is given only `--allow` or `--follow-parent` keeps its end, and a key above it may sign.
    ///
    /// An expired key can be renewed, unless its application has another live key. A revoked or replaced key cannot.
    /// The command says which limits count from now, which sub-keys it prolongs, and which sub-keys end before the
    /// renewed key. In JSON, those are `counts_from_now`, and `prolonged` and `ending_sooner` in `sub_keys`.
    Renew(renew::Renew),
    /// Move a session key's grant to a new key, and end the old one
    Rotate(new_keys::Rotate),
    /// Make a sub-key that shares the signing key's limits
    Delegate(new_keys::Delegate),
    /// List the wallet's session keys, and what each has used
    Keys(lists::Keys),
    /// Show or set the limits on what all of the wallet's keys spend together
    ///
    /// The limits that you give replace all of the earlier ones.
    Limits(limits::Limits),
    /// Stop session keys from paying, until they are resumed
    Pause(controls::Chosen),
    /// Let paused session keys pay again
    Resume(controls::Chosen),
    /// End session keys for good
    ///
    /// Naming the wallet's own address ends only the wallet's logins.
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
    ///
    /// The zero address is refused. A reference that was used before pays nothing more, and the command still exits
    /// with 0. It then says when the payment was made, and by which key. In JSON, that is `made_before`, with `at`,
    /// `by` and `name`. `by` is left out for a key that can no longer read.
    ///
    /// `withdraw` and `approve` report a repeat too, and `admin credit` and `admin debit` give its time. `approve` adds
    /// nothing to its JSON.
    Transfer(payments::Pay),
    /// Give back part or all of a payment that the wallet has received
    Refund(payments::GiveBack),
    /// List the wallet's transactions, newest first
    History(lists::History),
    /// Account for a month: from the opening balance, by each key's spending, to the closing one
    ///
    /// Dates are in UTC. Net spending is what a key paid, held or withdrew, less what returned to the wallet. Approved
    /// payments and stakes in app sessions are shown apart.
    ///
    /// The JSON has `since`, `until` and `assets`. Each asset has `asset`, `opening`, `closing` and `rows`. There is a
    /// row for each key and kind of payment, with `key`, `kind`, `count` and `change`. The changes add up to `closing`
    /// less `opening`.
    ///
    /// The CSV has a line for each payment: `id`, `created_at`, `kind`, `asset`, `change`, `balance`, `counterparty`,
    /// `key_id`, `key`, `reference`, `hold_id` and `tx_hash`. `change` is a signed number that you can sum. Text that a
    /// spreadsheet would take for a formula, a number or a date gets a leading `'`.
    Statement(statement::Statement),
    /// List the funds that are reserved by the wallet or for it
    Holds(lists::Holds),
    /// Print the wallet's events as they happen, one a line
    ///
    /// It exits when it loses the broker, or when its own key ends.
    Watch(Connection),
    /// Keep watch over the wallet, and tell its owner of trouble
    ///
    /// It reads the wallet every 2 seconds, until you stop it. After an outage it reconnects, and reports whatever is
    /// still true. Trouble that came and went meanwhile may go unreported.
    ///
    /// `approval_requested` comes once for each request that waits for the wallet.
    ///
    /// `near_limit` comes when 80 % of a key's or the wallet's limit is used, unless the limit is 0. It comes again after the
    /// use has been under half.
    ///
    /// `refused` comes when a key has new refusals, at most every ten minutes for each key. Refusals from more than a day
    /// before the first run are left out. A key that has ended is still reported if it is among the wallet's newest 2,000.
    ///
    /// `key_expiring` comes a day before each end of a key. Sub-keys, and keys that last two days or less, are left out.
    ///
    /// `key_granted` comes when the wallet grants a new key, after the first run has begun. Sub-keys are left out.
    ///
    /// `low_balance` comes when a balance is below its `--low`, and again after it has been above that.
    ///
    /// `broker_unreachable` comes when the broker has not answered for a minute. It also comes when the command's own key
    /// has ended, and the command then exits.
    ///
    /// Given a webhook, it posts each alert there and prints none. It never logs the URL, and follows no redirect. The
    /// format `json` posts `type`, `timestamp` and `data`. `data` has `wallet`, the sentence as `text`, and facts such
    /// as `key_id`, `name` and `used`. The formats `slack`, `discord` and `ntfy` post the sentence alone. Bots choose
    /// their own names and notes, so those formats replace any character that could make a mention, a link or
    /// formatting.
    ///
    /// If VALETKEY_WEBHOOK_SECRET is set, to `whsec_` and then base64, each post has a Standard Webhooks `v1` signature
    /// in `webhook-signature`.
    ///
    /// An alert stays in an outbox until the webhook answers with a 2xx. The pause between tries doubles from 3 seconds
    /// to a minute. Alerts can arrive twice or out of order, and a repeat has the same `webhook-id`. The outbox holds
    /// 10,000 alerts, and while it is full, new trouble waits for room.
    ///
    /// `--state FILE` keeps the outbox, and what has been reported, for the next run. Without it, every start is a
    /// first run. Give each running command a file of its own.
    Alerts(alerts::Alerts),
    /// Serve a session key to an AI agent as tools, by the Model Context Protocol on standard input and output
    Mcp(Connection),
    /// Send tokens to the vault, to be credited once their block is final
    ///
    /// The wallet's own key must sign, and pays the gas. The command checks the node's chain first, and waits for the
    /// block. While the broker is behind or the vault is paused, it sends nothing, unless you add `--force`.
    Deposit(chain::deposit::Deposit),
    /// Take tokens out of the vault
    ///
    /// The command prints its reference. Given that reference again, it withdraws nothing more, and sends the same
    /// voucher. If the vault's cap can pay only later, the command says from when, and sends nothing.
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
