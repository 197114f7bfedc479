use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::{ArgGroup, Args};
use serde_json::json;
use valetkey_client::Agent;
use valetkey_protocol::{
    Address, Allowance, Clock, Policy, Scope, SecretKey, Sign, SystemClock, Timestamp,
    methods::{GetAssets, KeyDetails},
};

use super::{
    connection::Connection,
    family::Family,
    lookup,
    terms::{Expiry, Rights},
};
use crate::{
    display::{Output, terms},
    key_file,
    key_name::KeyName,
    values::{allowance, owned_address},
};

#[derive(Args)]
#[command(group(ArgGroup::new("grantee").required(true)), group(ArgGroup::new("limits").required(true)))]
pub(crate) struct Grant {
    /// The address of the session key, or the name of one whose terms these replace
    #[arg(group = "grantee", value_name = "KEY", value_parser = grantee)]
    session_key: Option<KeyName>,
    /// Make the session key too, in this new file
    #[arg(long, group = "grantee", value_name = "FILE")]
    new_key: Option<PathBuf>,
    /// A limit, such as usdc=500, usdc=100/day or usdc=10/tx; repeat it to stack them
    #[arg(long, group = "limits", value_name = "ASSET=LIMIT", value_parser = allowance)]
    allow: Vec<Allowance>,
    /// Let the key spend the whole wallet
    #[arg(long, group = "limits")]
    unrestricted: bool,
    /// Let the key read the wallet, and spend nothing under any settings of the broker
    #[arg(long, group = "limits", conflicts_with_all = ["scope", "to"])]
    watch_only: bool,
    /// A wallet has one key for each application, so this ends an earlier one [default: a name of its own]
    #[arg(long)]
    application: Option<String>,
    #[command(flatten)]
    rights: Rights,
    #[command(flatten)]
    expiry: Expiry,
    #[command(flatten)]
    connection: Connection,
}

fn grantee(text: &str) -> Result<KeyName, String> {
    match text.parse()? {
        KeyName::Address(_) => owned_address(text).map(KeyName::Address),
        name @ KeyName::Name(_) => Ok(name),
    }
}

impl Grant {
    pub(super) async fn run(self) -> Result<()> {
        let owner = self.connection.open().await?;
        check_is_wallet(&owner)?;
        let wallet = owner.wallet();
        let expires_at = self.expiry.or_in_a_day();
        let (allowances, scope) = if self.watch_only {
            watch_only_terms(&owner, &self.rights).await?
        } else {
            (self.allow.clone(), self.rights.scope())
        };
        let policy = |key: Address, name: Option<&String>| {
            let application = self.application.as_ref().or(name).cloned().unwrap_or_else(|| format!("bot {key:.10}"));
            let policy = Policy::new(wallet, key, &application, expires_at).with_scope(&scope);
            Policy { allowances: allowances.clone(), ..policy }
        };
        let policy = match (&self.new_key, &self.session_key) {
            (Some(path), _) => {
                // Terms that the broker would refuse should leave no key file behind.
                owner.client().call(&policy(SecretKey::random().address(), None)).await?;
                policy(key_file::create_for(wallet, path)?.address(), None)
            }
            (_, Some(KeyName::Address(address))) => policy(*address, None),
            (_, Some(key @ KeyName::Name(name))) => {
                policy(lookup::renewable(&owner, key).await?.key.session_key, Some(name))
            }
            (None, None) => bail!("name the session key"),
        };
        sign(&owner, self.connection.output, &policy).await
    }
}

/// A broker may ignore scopes, and take an empty list to mean no limit. But one limit of 0 leaves every asset with none.
async fn watch_only_terms(owner: &Agent, rights: &Rights) -> Result<(Vec<Allowance>, String)> {
    let assets = owner.client().call(&GetAssets::default()).await?.assets;
    let asset = assets.first().context("the broker lists no asset")?.symbol.to_string();
    let scope = format!("ledger.readonly,{}", rights.scope()).trim_end_matches(',').to_owned();
    Ok((vec![Allowance { asset, amount: "0".into() }], scope))
}

pub(super) fn check_is_wallet(owner: &Agent) -> Result<()> {
    ensure!(
        owner.signer().address() == owner.wallet(),
        "only the key of wallet {} itself can grant or renew this key",
        owner.wallet()
    );
    Ok(())
}

/// Grants `policy`, and says what it allows and what it replaces.
pub(super) async fn sign(owner: &Agent, output: Output, policy: &Policy) -> Result<()> {
    ensure!(policy.session_key != policy.wallet, "the session key must not be the wallet itself");
    let live = lookup::live(owner).await?;
    let earlier = superseded(owner, policy, live.as_deref()).await?;
    let family =
        Family::renewed(policy.session_key, Timestamp::from_secs(policy.expires_at), &live.unwrap_or_default());
    let from_now = counted_from_now(policy, &earlier);
    if !output.json {
        from_now.iter().for_each(|note| remark!("{note}"));
    }
    owner.client().log_in(policy, owner.signer()).await.inspect_err(|error| {
        if error.leaves_doubt() && !output.json {
            remark!("Key {} may have been granted all the same; see `valetkey keys`.", policy.session_key);
        }
    })?;
    report(output, policy, &earlier, &from_now, &family)
}

/// Says where the new terms forget what has been spent under the `earlier` ones.
fn counted_from_now(policy: &Policy, earlier: &[KeyDetails]) -> Vec<String> {
    match (earlier.iter().find(|it| it.key.session_key == policy.session_key), earlier.first()) {
        (Some(own), _) => terms::counted_from_now(&own.key, policy),
        (None, Some(replaced)) if !policy.allowances.is_empty() => {
            vec![format!("The limits count from now, and not what key {} has spent.", replaced.key.session_key)]
        }
        (None, _) => Vec::new(),
    }
}

fn report(output: Output, policy: &Policy, earlier: &[KeyDetails], from_now: &[String], family: &Family) -> Result<()> {
    let &Policy { wallet, session_key, .. } = policy;
    let expires_at = Timestamp::from_secs(policy.expires_at);
    let uncapped = terms::uncapped_in_policy(policy);
    let replaces: Vec<_> = earlier.iter().map(|it| (&it.key, terms::dropped(&it.key, policy))).collect();
    let own = earlier.iter().find(|it| it.key.session_key == session_key);
    let starts_afresh = own.is_some_and(|it| it.key.expires_at <= SystemClock.now());
    let stays_paused = own.is_some_and(|it| it.paused);
    let granted = json!({
        "wallet": wallet, "session_key": session_key, "expires_at": expires_at, "uncapped": uncapped,
        "starts_afresh": starts_afresh, "paused": stays_paused, "counts_from_now": from_now, "sub_keys": family,
        "replaces": replaces.iter().map(|(key, dropped)| json!({ "session_key": key.session_key, "dropped": dropped })).collect::<Vec<_>>(),
    });
    output.show(&granted, || {
        let limits: Vec<_> = policy.allowances.iter().map(|it| format!("{} {}", it.amount, it.asset)).collect();
        let right = match limits.as_slice() {
            [] => "may spend EVERYTHING".to_owned(),
            _ if policy.allowances.iter().all(|it| it.amount == "0") => "may spend nothing, and read all".to_owned(),
            limits => format!("may spend {}", limits.join(", ")),
        };
        let mut lines = vec![format!("Key {session_key} {right}\nof wallet {wallet} until {expires_at}.")];
        lines.extend(
            Scope::parse(&policy.scope).unwrap_or_default().powers().iter().map(|it| format!("It may also {it}.")),
        );
        lines.extend(
            uncapped.iter().map(|asset| format!("Its total in {asset} has no cap: only each payment is limited.")),
        );
        for (key, dropped) in &replaces {
            lines.push(match key.session_key == session_key {
                true => "These terms replace its earlier ones.".to_owned(),
                false => format!("It replaces key {} of {:?}, which has now ended.", key.session_key, key.application),
            });
            lines.extend(dropped.iter().map(|what| format!("  Dropped: {what}")));
        }
        lines.extend(
            starts_afresh.then(|| "It had expired, so its limits over its whole life start again from nothing.".into()),
        );
        lines.extend(stays_paused.then(|| "It stays paused until you resume it.".into()));
        lines.extend(family.lines());
        lines.join("\n")
    })
}

/// The key's own earlier terms, even if those have lately ended, and those of the application's live key.
async fn superseded(owner: &Agent, policy: &Policy, live: Option<&[KeyDetails]>) -> Result<Vec<KeyDetails>> {
    let Some(mut keys) = live.map(<[_]>::to_vec) else { return Ok(Vec::new()) };
    let is_own = |it: &KeyDetails| it.key.session_key == policy.session_key;
    if !keys.iter().any(is_own) {
        keys.extend(lookup::recent(owner, is_own).await?);
    }
    keys.retain(|it| it.parent.is_none() && (is_own(it) || it.key.application == policy.application));
    Ok(keys)
}
