//! A key's terms, in words.

use std::collections::BTreeSet;

use valetkey_protocol::{
    Address, Allowance, Period, Policy, Scope, Symbol,
    methods::{AllowanceInfo, KeyDetails, KeyInfo, KeyStatus},
};

pub(crate) fn is_live(key: &KeyInfo) -> bool {
    matches!(key.status, KeyStatus::Active | KeyStatus::Exhausted)
}

/// A live key is also held up by a pause of any key above it among `keys`.
pub(crate) fn status(details: &KeyDetails, keys: &[KeyDetails]) -> String {
    let parent = |child: &&KeyDetails| keys.iter().find(|it| Some(it.key.session_key) == child.parent);
    let is_paused = std::iter::successors(Some(details), parent).take(keys.len() + 1).any(|it| it.paused);
    if is_paused && is_live(&details.key) { "paused".into() } else { details.key.status.to_string() }
}

/// One phrase for each limit.
pub(crate) fn usage(key: &KeyInfo) -> Vec<String> {
    if key.unrestricted {
        return vec!["UNRESTRICTED".into()];
    }
    let used = key.allowances.iter().map(|it| match it.period.as_ref().is_some_and(|it| it.window().is_none()) {
        true => format!("at most {}", limit(it)),
        false => format!("{} of {}", it.used, limit(it)),
    });
    used.collect()
}

/// The same, with the assets whose total nothing caps. That cannot be told of a sub-key, which its parent's limits bind.
pub(crate) fn usage_and_gaps(KeyDetails { key, parent, .. }: &KeyDetails) -> Vec<String> {
    let limits = key.allowances.iter().filter(|_| parent.is_none() && !key.unrestricted);
    let uncapped = uncapped(limits.map(|it| (it.asset.clone(), it.period.clone())).collect());
    usage(key).into_iter().chain(uncapped.iter().map(|asset| format!("no cap on the {asset} total"))).collect()
}

fn limit(info: &AllowanceInfo) -> String {
    let Allowance { asset, amount } = as_granted(info);
    format!("{amount} {asset}")
}

/// The limit as a policy writes it.
pub(crate) fn as_granted(AllowanceInfo { asset, allowance, period, .. }: &AllowanceInfo) -> Allowance {
    let period = period.as_ref().map(|period| format!("/{period}")).unwrap_or_default();
    Allowance { asset: asset.to_string(), amount: format!("{allowance}{period}") }
}

/// The broker has accepted the policy, so each period reads.
fn periods(policy: &Policy) -> Vec<(Symbol, Option<Period>)> {
    let period = |amount: &str| amount.split_once('/').and_then(|(_, period)| period.parse().ok());
    policy.allowances.iter().map(|it| (it.asset.as_str().into(), period(&it.amount))).collect()
}

pub(crate) fn uncapped_in_policy(policy: &Policy) -> BTreeSet<Symbol> {
    uncapped(periods(policy))
}

/// The assets whose only limit is on a single payment.
fn uncapped(limits: Vec<(Symbol, Option<Period>)>) -> BTreeSet<Symbol> {
    let caps = |asset: &Symbol| {
        limits.iter().any(|(it, period)| it == asset && period.as_ref().is_none_or(|period| period.window().is_some()))
    };
    limits.iter().map(|(asset, _)| asset).filter(|asset| !caps(asset)).cloned().collect()
}

/// What `earlier` had that `policy` leaves out.
pub(crate) fn dropped(earlier: &KeyInfo, policy: &Policy) -> Vec<String> {
    let mut dropped = Vec::new();
    if earlier.application != policy.application {
        dropped.push(format!("the name {:?}", earlier.application));
    }
    let periods = periods(policy);
    let stretch = |period: &Option<Period>| period.as_ref().map(Period::window);
    let is_kept = |it: &AllowanceInfo| {
        periods.iter().any(|(asset, period)| *asset == it.asset && stretch(period) == stretch(&it.period))
    };
    dropped.extend(earlier.allowances.iter().filter(|it| !is_kept(it)).map(|it| format!("the limit {}", limit(it))));

    let [before, after] = [&earlier.scope, &policy.scope].map(|scope| Scope::parse(scope).unwrap_or_default());
    let is_lost = |recipient: &Address| !after.recipients().contains(recipient);
    let consequence = if after.recipients().is_empty() { ", so the key may pay anyone" } else { "" };
    dropped
        .extend(before.recipients().into_iter().filter(is_lost).map(|it| format!("the recipient {it}{consequence}")));
    if !before.is_label() && after.is_label() {
        let names: Vec<_> = before.permissions(true).iter().map(|it| it.as_str()).collect();
        dropped.push(format!("the restriction to [{}], so the key may spend in every way", names.join(", ")));
    } else {
        let lost = before.permissions(true).into_iter().filter(|it| !after.permissions(true).contains(it));
        dropped.extend(lost.map(|operation| format!("the operation {operation}")));
    }
    let lost = before.powers().into_iter().filter(|power| !after.powers().contains(power));
    dropped.extend(lost.map(|power| format!("the power to {power}")));
    if earlier.expires_at.as_secs() > policy.expires_at {
        dropped.push(format!("the later expiry {}", earlier.expires_at));
    }
    dropped
}
