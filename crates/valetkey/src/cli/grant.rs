use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Args};
use serde_json::json;
use valetkey_client::Agent;
use valetkey_protocol::{
    Address, Allowance, Clock, Policy, Power, Reason, Scope, SecretKey, Sign, SystemClock, Timestamp,
    methods::{GetKeyDetails, KeyDetails, KeyInfo},
};

use super::{
    connection::Connection,
    key_file,
    output::Output,
    terms,
    values::{allowance, operation, owned_address, power, span},
};

#[derive(Args)]
#[command(group(ArgGroup::new("grantee").required(true)), group(ArgGroup::new("limits").required(true)))]
pub(crate) struct Grant {
    /// The address of the session key
    #[arg(group = "grantee", value_parser = owned_address)]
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
    #[arg(long, value_name = "ADDRESS", value_parser = owned_address)]
    to: Vec<Address>,
    /// The operations to allow, such as transfer,hold [default: all that spend]
    #[arg(long, value_name = "OPERATIONS", value_delimiter = ',', value_parser = operation)]
    scope: Vec<String>,
    /// A power that no key has otherwise, such as withdraw
    #[arg(long, value_name = "POWERS", value_delimiter = ',', value_parser = power)]
    may: Vec<Power>,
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
        let (powers, recipients) =
            (self.may.iter().map(|it| format!("may:{it}")), self.to.iter().map(|it| format!("to:{it}")));
        let scope = self.scope.iter().cloned().chain(powers).chain(recipients).collect::<Vec<_>>().join(",");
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
        let policy = policy(session_key);
        let earlier = superseded(&owner, &policy).await?;
        owner.client().log_in(&policy, owner.signer()).await.inspect_err(|error| {
            if error.leaves_doubt() && !self.connection.output.json {
                remark!("Key {session_key} may have been granted all the same; see `valetkey keys`.");
            }
        })?;
        report(self.connection.output, &policy, &earlier)
    }
}

fn report(output: Output, policy: &Policy, earlier: &[KeyInfo]) -> Result<()> {
    let &Policy { wallet, session_key, .. } = policy;
    let (expires_at, uncapped) = (Timestamp::from_secs(policy.expires_at), terms::uncapped_in_policy(policy));
    let replaces: Vec<_> = earlier.iter().map(|key| (key, terms::dropped(key, policy))).collect();
    let granted = json!({
        "wallet": wallet, "session_key": session_key, "expires_at": expires_at, "uncapped": uncapped,
        "replaces": replaces.iter().map(|(key, dropped)| json!({ "session_key": key.session_key, "dropped": dropped })).collect::<Vec<_>>(),
    });
    output.show(&granted, || {
        let limits: Vec<_> = policy.allowances.iter().map(|it| format!("{} {}", it.amount, it.asset)).collect();
        let limits = if limits.is_empty() { "EVERYTHING".to_owned() } else { limits.join(", ") };
        let mut lines = vec![format!("Key {session_key} may spend {limits} of wallet {wallet} until {expires_at}.")];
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
        lines.join("\n")
    })
}

/// A key that may delegate can make ended keys without number, and must not hold up the grant that replaces it.
const KEYS_LOOKED_THROUGH: u64 = 2000;

/// The key's own earlier terms, even if those have lately ended, and those of the application's live key.
async fn superseded(owner: &Agent, policy: &Policy) -> Result<Vec<KeyInfo>> {
    let mut keys = match owner.key_details(false).await {
        // Another wallet calls this one its key, and it has none of its own yet.
        Err(error) if error.reason() == Some(Reason::InvalidParams) => return Ok(Vec::new()),
        keys => keys?,
    };
    let (is_own, mut query) = (|it: &KeyDetails| it.key.session_key == policy.session_key, GetKeyDetails::default());
    for offset in (0..KEYS_LOOKED_THROUGH).step_by(query.page().limit) {
        if keys.iter().any(is_own) {
            break;
        }
        (query.offset, query.include_ended) = (Some(offset), Some(true));
        let page = owner.call(&query).await?.session_keys;
        if page.is_empty() {
            break;
        }
        keys.extend(page.into_iter().filter(is_own));
    }
    let is_rival = |key: &KeyInfo| key.application == policy.application && terms::is_live(key);
    let granted = keys.into_iter().filter(|details| details.parent.is_none()).map(|details| details.key);
    Ok(granted.filter(|key| key.session_key == policy.session_key || is_rival(key)).collect())
}
