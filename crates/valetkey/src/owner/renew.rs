use anyhow::{Result, ensure};
use clap::Args;
use valetkey_client::Agent;
use valetkey_protocol::{
    Allowance, Period, Policy, Symbol,
    methods::{AllowanceInfo, KeyDetails, KeyInfo, RenewSubKey},
};

use super::{
    connection::Connection,
    family::{Family, note_on_end},
    grant, lookup,
    terms::Expiry,
};
use crate::{
    display::terms::{as_granted, is_watch_only, use_of},
    key_name::KeyName,
    values::allowance,
};

#[derive(Args)]
#[command(mut_arg("expires_in", |flag| flag.help("Such as 90m, 12h or 30d from now [default: 1d, or as it is if that is later]")))]
pub(crate) struct Renew {
    /// The key's address or name, such as desk, or desk/bot for a sub-key
    key: KeyName,
    /// A limit that takes the place of the one for the same asset and period; the others stay
    #[arg(long, value_name = "ASSET=LIMIT", value_parser = allowance)]
    allow: Vec<Allowance>,
    /// For a sub-key: keep its own end even if that is after its parent's
    #[arg(long)]
    follow_parent: bool,
    #[command(flatten)]
    expiry: Expiry,
    #[command(flatten)]
    connection: Connection,
}

impl Renew {
    pub(super) async fn run(self) -> Result<()> {
        let agent = self.connection.open().await?;
        match lookup::sub_key(&agent, &self.key).await? {
            Some(sub_key) => self.renew_sub_key(&agent, &sub_key).await,
            None => self.renew_granted_key(agent).await,
        }
    }

    async fn renew_granted_key(&self, owner: Agent) -> Result<()> {
        grant::check_is_wallet(&owner)?;
        let details = lookup::renewable(&owner, &self.key).await?;
        ensure!(!self.follow_parent, "--follow-parent is for a sub-key, and the wallet has granted this key itself");
        let key = &details.key;
        ensure!(
            self.allow.is_empty() || !is_watch_only(key),
            "the key is watch-only; to let it spend, give it new terms with `valetkey grant`"
        );
        let allowances = self.allowances(key);
        ensure!(key.unrestricted || !allowances.is_empty(), "the key has no limit to keep; give one with --allow");
        let expires_at = self.expiry.given().unwrap_or_else(|| self.expiry.or_in_a_day().max(key.expires_at));
        let policy = Policy::new(owner.wallet(), key.session_key, &key.application, expires_at);
        grant::sign(&owner, self.connection.output, &Policy { allowances, ..policy.with_scope(&scope(&details)) }).await
    }

    async fn renew_sub_key(&self, agent: &Agent, earlier: &KeyDetails) -> Result<()> {
        let own_end = earlier.own_expires_at.unwrap_or(earlier.key.expires_at);
        let is_bare = self.allow.is_empty() && !self.follow_parent;
        let asked_end = self.expiry.given().or_else(|| is_bare.then(|| self.expiry.or_in_a_day().max(own_end)));
        let mut renewal = RenewSubKey::new(earlier.key.session_key);
        renewal.allowances = (!self.allow.is_empty()).then(|| self.allowances(&earlier.key));
        renewal.expires_at = asked_end.map(|end| end.as_secs());
        renewal.follows_parent = self.follow_parent.then_some(true);

        let live = agent.key_details(false).await?;
        let renewed = agent.renew_sub_key(&renewal).await?;
        let KeyInfo { session_key, expires_at, allowances, .. } = &renewed.key;
        let family = Family::renewed(*session_key, *expires_at, &live);
        let mut result = serde_json::json!(renewed);
        result["sub_keys"] = serde_json::json!(family);
        self.connection.output.show(&result, || {
            let used = use_of(allowances).join(", ");
            let mut lines = vec![format!("Key {session_key} lasts until {expires_at}.\nIt has used {used}.")];
            lines.extend(note_on_end(&renewed, asked_end.unwrap_or_default()));
            lines.extend(renewed.paused.then(|| "It stays paused until you resume it.".into()));
            [lines, family.lines()].concat().join("\n")
        })
    }

    /// The limits that `key` has, with those of `--allow` in the place of theirs.
    fn allowances(&self, key: &KeyInfo) -> Vec<Allowance> {
        let kept = key.allowances.iter().filter(|old| !self.allow.iter().any(|new| takes_the_place_of(new, old)));
        kept.map(as_granted).chain(self.allow.iter().cloned()).collect()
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
        named
            .is_some_and(|(_, name)| !details.power_names().iter().any(|power| power.eq_ignore_ascii_case(name.trim())))
    };
    details.key.scope.split(',').filter(|item| !is_idle_power(item)).collect::<Vec<_>>().join(",")
}
