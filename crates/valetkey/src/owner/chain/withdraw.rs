use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, builder::StringValueParser};
use serde::Serialize;
use valetkey_protocol::{
    Address, Attempt, Clock, Digest, SecretKey, Sign, SystemClock,
    chain::{Cap, Voucher, format_units},
    methods::{self, ChainTransaction, GetWithdrawals, Reserves, WithdrawalInfo, WithdrawalStatus},
};

use super::{CHAIN_URL, Site};
use crate::{
    display::{Column, Output, minute, printable, table},
    exit::unless_interrupted,
    key_file,
    owner::{
        connection::Connection,
        payments::{amount_of, amount_text},
        repeats::{MadeBefore, MaybeRepeat},
    },
    sending::{Sender, Unconfirmed},
    values::{Paging, owned_address},
    variables::OrVariable,
};

#[derive(Args)]
pub(crate) struct Withdraw {
    #[arg(value_parser = amount_text)]
    amount: String,
    asset: String,
    /// Who gets the tokens [default: the wallet]
    #[arg(long, value_name = "ADDRESS", value_parser = owned_address)]
    to: Option<Address>,
    /// The same reference again takes nothing more, and sends the voucher if that is still pending
    #[arg(long)]
    reference: Option<String>,
    /// A node of the broker's chain
    #[arg(long, env = CHAIN_URL, hide_env_values = true, value_name = "URL", required_unless_present = "no_send")]
    #[arg(value_parser = OrVariable(StringValueParser::new()))]
    chain_url: Option<String>,
    /// The key that pays the gas, and gets no rights [default: the one that signs]
    #[arg(long, value_name = "FILE", conflicts_with = "no_send")]
    gas_key_file: Option<PathBuf>,
    /// Only print the transaction, which anyone may send
    #[arg(long)]
    no_send: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Args)]
pub(crate) struct List {
    /// pending, paid or lapsed
    #[arg(long, value_parser = |word: &str| WithdrawalStatus::named(word).ok_or("write pending, paid or lapsed"))]
    status: Option<WithdrawalStatus>,
    #[command(flatten)]
    paging: Paging,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Serialize)]
struct Outcome {
    #[serde(flatten)]
    withdrawal: WithdrawalInfo,
    /// The transaction that this run has sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    sent: Option<Digest>,
}

impl Withdraw {
    pub(crate) async fn run(self) -> Result<()> {
        let (agent, key) = self.connection.open_with_key().await?;
        let gas_key =
            self.gas_key_file.as_deref().map(key_file::read).transpose().context("--gas-key-file is no good")?;
        let key = gas_key.unwrap_or(key);
        let output = self.connection.output;
        let amount = amount_of(&agent, &self.amount, &self.asset).await?;
        let site = match self.chain_url.as_deref().filter(|_| !self.no_send) {
            Some(url) => Some(Site::confirm(url, agent.client().chain().await?, &self.asset).await?),
            None => None,
        };
        let reference = self.reference.unwrap_or_else(|| uuid::Uuid::new_v4().to_string());
        if !output.json {
            remark!("If this is cut short, run it again with --reference {}", printable(&reference));
        }
        let order = methods::Withdraw::new(self.to.unwrap_or(agent.wallet()), amount, &self.asset, &reference);
        let made = unless_interrupted(agent.pay(&order, &Attempt::random()), &reference).await?;
        let withdrawal = made.result.withdrawal;
        let WithdrawalInfo { id, deadline, .. } = withdrawal;
        if withdrawal.status == WithdrawalStatus::Lapsed {
            bail!("withdrawal {id} has lapsed, and its amount is back in the wallet; use another reference");
        }
        let sent = match (&site, &withdrawal.transaction) {
            (Some(site), Some(transaction)) => redeem(site, &key, output, &order, transaction).await.with_context(|| {
                format!("withdrawal {id} is pending; send it before {deadline} with --reference {reference:?}, or it lapses")
            })?,
            _ => None,
        };
        let made_before = match made.first {
            Some(false) => Some(MadeBefore::new(&agent, withdrawal.created_at, withdrawal.session_key).await),
            _ => None,
        };
        let note = made_before.as_ref().map(|it| it.note(agent.wallet())).unwrap_or_default();
        let outcome = Outcome { withdrawal, sent };
        let words = describe(&outcome, self.no_send) + &note;
        output.show_done(&MaybeRepeat { result: outcome, made_before: made_before.as_ref() }, &words);
        Ok(())
    }
}

/// `None` if someone has sent it already.
async fn redeem(
    site: &Site,
    key: &SecretKey,
    output: Output,
    order: &methods::Withdraw,
    transaction: &ChainTransaction,
) -> Result<Option<Digest>> {
    let Site { node, vault, vault_address, chain_id, reserves } = site;
    // The key is about to sign bytes that the broker chose.
    let is_as_ordered = |voucher: &Voucher| {
        (transaction.chain_id, transaction.to) == (*chain_id, *vault_address)
            && (voucher.token, voucher.to) == (reserves.token, order.to)
            && Some(voucher.units) == order.amount.to_units(reserves.decimals)
    };
    let voucher = Voucher::redeemed_by(&transaction.data).filter(is_as_ordered);
    let voucher = voucher.context("the broker's transaction is not this withdrawal, so it was not sent")?;
    if vault.is_redeemed_lately(voucher.id).await? {
        return Ok(None);
    }
    let state = vault.state().await?;
    ensure!(!state.is_paused, "the vault is paused, and pays nothing until its owner lifts that");
    state.caps.iter().try_for_each(|cap| check_cap(cap, &voucher, reserves))?;
    let sender = Sender { node, chain_id: *chain_id, key, output };
    match sender.send(Some(transaction.to), &transaction.data).await {
        Err(error) if !error.is::<Unconfirmed>() && node.has_gas(key.address()).await == Ok(false) => {
            Err(error.context(format!("{} has no gas; name a key that has some with --gas-key-file", key.address())))
        }
        sent => sent.map(|(hash, _)| Some(hash)),
    }
}

fn check_cap(cap: &Cap, voucher: &Voucher, Reserves { asset, decimals, .. }: &Reserves) -> Result<()> {
    if voucher.units <= cap.left {
        return Ok(());
    }
    let left = format!("only {} {asset} is left of the vault's daily cap", format_units(cap.left, *decimals));
    let Some(wait) = cap.wait_for(voucher.units) else { bail!("{left}, which has been lowered below this amount") };
    let from = SystemClock.now().plus(wait);
    let late = if from > voucher.deadline { ", which is too late for this voucher" } else { "" };
    bail!("{left}; it can pay this in {} minutes, from {} UTC{late}", wait.as_secs().div_ceil(60), minute(from));
}

fn describe(Outcome { withdrawal, sent }: &Outcome, is_for_others: bool) -> String {
    let WithdrawalInfo { id, amount, asset, to, reference, deadline, .. } = withdrawal;
    let state = match (withdrawal.tx_hash, sent, &withdrawal.transaction) {
        (Some(hash), ..) => format!("It was paid in transaction {hash}."),
        (_, Some(hash), _) => {
            format!("The vault has paid it in transaction {hash}. It shows as paid once that is final.")
        }
        (_, _, Some(ChainTransaction { chain_id, to, data, .. })) if is_for_others => {
            format!("Send this on chain {chain_id} before {deadline}:\nto    {to}\ndata  {data}")
        }
        _ => "It has been sent already, and shows as paid once that is final.".into(),
    };
    format!("Withdrawal {id} of {amount} {asset} to {to} has --reference {}\n{state}", printable(reference))
}

impl List {
    pub(crate) async fn run(self) -> Result<()> {
        let mut query = GetWithdrawals::default();
        query.status = self.status;
        query.limit = Some(self.paging.limit);
        query.offset = Some(self.paging.offset);
        let withdrawals = self.connection.open().await?.withdrawals(&query).await?;
        let row = |it: &WithdrawalInfo| {
            let amount = format!("{} {}", it.amount, it.asset);
            let deadline = minute(it.deadline);
            [it.id.to_string(), it.status.to_string(), amount, it.to.to_string(), deadline, printable(&it.reference)]
        };
        let columns = [
            Column::Whole("ID"),
            Column::Whole("STATUS"),
            Column::Wrapped("AMOUNT"),
            Column::Whole("TO"),
            Column::Whole("DEADLINE (UTC)"),
            Column::Cut("REFERENCE", 9),
        ];
        self.connection.output.show(&withdrawals, || table(columns, withdrawals.iter().map(row)))
    }
}
