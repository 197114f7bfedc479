use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Args};
use serde_json::json;
use valetkey_protocol::{
    Address, Allowance, Clock, Operation, Period, Policy, Scope, SecretKey, Sign, SystemClock, Timestamp,
};

use super::{connection::Connection, key_file};

#[derive(Args)]
#[command(group(ArgGroup::new("grantee").required(true)), group(ArgGroup::new("limits").required(true)))]
pub(crate) struct Grant {
    /// The address of the session key
    #[arg(group = "grantee")]
    session_key: Option<Address>,
    /// Make the session key too, in this new file
    #[arg(long, group = "grantee", value_name = "FILE")]
    new_key: Option<PathBuf>,
    /// A limit, such as usdc=500, usdc=100/day or usdc=10/tx; repeat it to stack them
    #[arg(long, group = "limits", value_name = "ASSET=LIMIT", value_parser = allowance)]
    allow: Vec<Allowance>,
    /// Let the key spend the whole wallet
    #[arg(long, group = "limits")]
    unrestricted: bool,
    /// Let funds go only to this address; repeat it for several
    #[arg(long, value_name = "ADDRESS")]
    to: Vec<Address>,
    /// The operations to allow, such as transfer,hold [default: all that spend]
    #[arg(long, value_name = "OPERATIONS", value_delimiter = ',', value_parser = operation)]
    scope: Vec<String>,
    /// A wallet has one key for each application, so this ends an earlier one [default: a name of its own]
    #[arg(long)]
    application: Option<String>,
    /// Such as 90m, 12h or 30d
    #[arg(long, default_value = "1d", value_name = "SPAN", value_parser = span)]
    expires_in: Duration,
    #[command(flatten)]
    connection: Connection,
}

impl Grant {
    pub(crate) async fn run(self) -> Result<()> {
        let owner = self.connection.open().await?;
        let wallet = owner.wallet();
        ensure!(owner.signer().address() == wallet, "only the key of wallet {wallet} itself can grant");
        ensure!(self.session_key != Some(wallet), "the session key must not be the wallet itself");
        let expires_at = Timestamp::from_secs(SystemClock.now().plus(self.expires_in).as_secs());
        let scope =
            self.scope.iter().cloned().chain(self.to.iter().map(|to| format!("to:{to}"))).collect::<Vec<_>>().join(",");
        let policy = |key: Address| {
            let application = self.application.clone().unwrap_or_else(|| format!("bot {key:.10}"));
            Policy {
                allowances: self.allow.clone(),
                ..Policy::new(wallet, key, &application, expires_at).with_scope(&scope)
            }
        };

        let session_key = match &self.new_key {
            Some(path) => {
                // Terms that the broker would refuse should leave no key file behind.
                owner.client().call(&policy(SecretKey::random().address())).await?;
                let key = key_file::create(path)?;
                key_file::note_wallet(path, wallet).map(|()| key.address())?
            }
            None => self.session_key.context("name the session key")?,
        };
        owner.client().log_in(&policy(session_key), owner.signer()).await.inspect_err(|error| {
            if error.leaves_doubt() && !self.connection.output.json {
                eprintln!("Key {session_key} may have been granted all the same; see `valetkey keys`.");
            }
        })?;

        let limits: Vec<_> = self.allow.iter().map(|it| format!("{} {}", it.amount, it.asset)).collect();
        let limits = if self.unrestricted { "EVERYTHING".to_owned() } else { limits.join(", ") };
        let granted = json!({ "wallet": wallet, "session_key": session_key, "expires_at": expires_at });
        self.connection
            .output
            .show(&granted, || format!("Key {session_key} may spend {limits} of wallet {wallet} until {expires_at}."))
    }
}

fn allowance(text: &str) -> Result<Allowance, &'static str> {
    let (asset, amount) = text.split_once('=').ok_or("write it as ASSET=LIMIT, such as usdc=100/day")?;
    Ok(Allowance { asset: asset.to_owned(), amount: amount.to_owned() })
}

/// The broker would take a misspelt operation for a label, which allows everything.
fn operation(text: &str) -> Result<String, String> {
    if Scope::parse(text).is_ok_and(|scope| !scope.is_label()) {
        return Ok(text.to_owned());
    }
    let known: Vec<_> = Operation::ALL.iter().map(|operation| operation.as_str()).collect();
    Err(format!("an operation is one of {}, or ledger.readonly", known.join(", ")))
}

pub(super) fn span(text: &str) -> Result<Duration, &'static str> {
    text.parse::<Period>()
        .ok()
        .and_then(|period| period.window())
        .ok_or("write a count of s, m, h, d or w, such as 12h")
}
