use anyhow::{Result, ensure};
use clap::Args;
use valetkey_protocol::{
    Allowance, Period, Policy, Symbol,
    methods::{AllowanceInfo, KeyDetails},
};

use super::{connection::Connection, grant, lookup, terms::Expiry};
use crate::{display::terms::as_granted, key_name::KeyName, values::allowance};

#[derive(Args)]
#[command(mut_arg("expires_in", |flag| flag.help("Such as 90m, 12h or 30d from now [default: 1d, or as it is if that is later]")))]
pub(crate) struct Renew {
    /// The key's address or name
    key: KeyName,
    /// A limit that takes the place of the one for the same asset and period; the others stay
    #[arg(long, value_name = "ASSET=LIMIT", value_parser = allowance)]
    allow: Vec<Allowance>,
    #[command(flatten)]
    expiry: Expiry,
    #[command(flatten)]
    connection: Connection,
}

impl Renew {
    pub(super) async fn run(self) -> Result<()> {
        let owner = grant::open_as_wallet(&self.connection).await?;
        let details = lookup::renewable(&owner, &self.key).await?;
        let key = &details.key;
        let kept = key.allowances.iter().filter(|old| !self.allow.iter().any(|new| takes_the_place_of(new, old)));
        let allowances: Vec<_> = kept.map(as_granted).chain(self.allow.iter().cloned()).collect();
        ensure!(key.unrestricted || !allowances.is_empty(), "the key has no limit to keep; give one with --allow");

        let expires_at = self.expiry.given().unwrap_or_else(|| self.expiry.or_in_a_day().max(key.expires_at));
        let policy = Policy::new(owner.wallet(), key.session_key, &key.application, expires_at);
        grant::sign(&owner, self.connection.output, &Policy { allowances, ..policy.with_scope(&scope(&details)) }).await
    }
}

/// `24h` is the same period as `day`. A period that does not read replaces nothing, and the broker refuses it.
fn takes_the_place_of(new: &Allowance, old: &AllowanceInfo) -> bool {
    let period = new.amount.split_once('/').map(|(_, period)| period.parse::<Period>()).transpose();
    let has_same_period = period.is_ok_and(|new| new.map(|it| it.window()) == old.period.as_ref().map(Period::window));
    has_same_period && Symbol::from(new.asset.as_str()) == old.asset
}

/// A key from before there were powers may have `may:` in its scope and no power. Signing that again would give it one.
fn scope(details: &KeyDetails) -> String {
    let is_idle_power = |item: &&str| {
        let named = item.split_once(':').filter(|(kind, _)| kind.trim().eq_ignore_ascii_case("may"));
        named.is_some_and(|(_, name)| !details.may.iter().any(|power| power.as_str().eq_ignore_ascii_case(name.trim())))
    };
    details.key.scope.split(',').filter(|item| !is_idle_power(item)).collect::<Vec<_>>().join(",")
}
