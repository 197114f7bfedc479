//! A key's terms, in words.

use std::collections::BTreeSet;

use valetkey_protocol::{
    Address, Allowance, Operation, Period, Policy, Scope, Symbol,
    methods::{AllowanceInfo, KeyDetails, KeyInfo, KeyStatus, Refusals},
};

use super::{printable, relative};

pub(crate) fn is_live(key: &KeyInfo) -> bool {
    matches!(key.status, KeyStatus::Active | KeyStatus::Exhausted)
}

/// A live key is also held up by a pause of any key above it among `keys`.
pub(crate) fn status(details: &KeyDetails, keys: &[KeyDetails]) -> String {
    let parent = |child: &&KeyDetails| keys.iter().find(|it| Some(it.key.session_key) == child.parent);
    let is_paused = std::iter::successors(Some(details), parent).take(keys.len() + 1).any(|it| it.paused);
    match is_live(&details.key) {
        true if is_paused => "paused".into(),
        true if is_watch_only(&details.key) => "watch-only".into(),
        _ => details.key.status.to_string(),
    }
}

/// Whether it was never allowed to spend anything, nor to settle a hold.
pub(crate) fn is_watch_only(key: &KeyInfo) -> bool {
    let allows_nothing = !key.allowances.is_empty() && key.allowances.iter().all(|it| it.allowance.is_zero());
    allows_nothing && !key.permissions.contains(&Operation::Settle)
}

/// One phrase for each power.
pub(crate) fn powers(details: &KeyDetails) -> Vec<String> {
    details.power_names().iter().map(|power| format!("may {}", printable(power))).collect()
}

pub(crate) fn refusals(details: &KeyDetails) -> Option<String> {
    let Refusals { count, reason, at, .. } = details.refusals.as_ref()?;
    Some(format!("{count} refused; last {}, {}", printable(reason), relative(*at)))
}

/// The keys below `key` among `keys`, each after its parent.
pub(crate) fn below<'a>(key: &KeyDetails, keys: &'a [KeyDetails]) -> Vec<&'a KeyDetails> {
    let mut oldest_first: Vec<_> = keys.iter().collect();
    oldest_first.sort_by_key(|it| it.key.id);
    let mut above = BTreeSet::from([key.key.session_key]);
    oldest_first
        .retain(|it| it.parent.is_some_and(|parent| above.contains(&parent)) && above.insert(it.key.session_key));
    oldest_first
}

/// One phrase for each limit.
pub(crate) fn usage(key: &KeyInfo) -> Vec<String> {
    if key.unrestricted {
        return vec!["UNRESTRICTED".into()];
    }
    if is_watch_only(key) { vec!["spends nothing".into()] } else { use_of(&key.allowances) }
}

/// One phrase for each of a key's limits, or of a wallet's.
pub(crate) fn use_of(limits: &[AllowanceInfo]) -> Vec<String> {
    let used = limits.iter().map(|it| match caps_the_total(it.period.as_ref()) {
        true => format!("{} of {}", it.used, limit(it)),
        false => format!("at most {}", limit(it)),
    });
    used.collect()
}

/// Limits in words, with the assets whose total nothing caps. That cannot be told of a sub-key, which its parent's limits bind.
pub(crate) fn usage_and_gaps(KeyDetails { key, parent, .. }: &KeyDetails) -> Vec<String> {
    let limits = key.allowances.iter().filter(|_| parent.is_none() && !key.unrestricted);
    let uncapped = uncapped(limits.map(|it| (it.asset.clone(), it.period.clone())).collect());
    usage(key).into_iter().chain(uncapped.iter().map(|asset| format!("no cap on the {asset} total"))).collect()
}

pub(crate) fn limit(info: &AllowanceInfo) -> String {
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

/// Every limit does, but for one on a single payment.
pub(crate) fn caps_the_total(period: Option<&Period>) -> bool {
    period.is_none_or(|period| period.window().is_some())
}

/// The assets whose only limit is on a single payment.
fn uncapped(limits: Vec<(Symbol, Option<Period>)>) -> BTreeSet<Symbol> {
    let caps = |asset: &Symbol| limits.iter().any(|(it, period)| it == asset && caps_the_total(period.as_ref()));
    limits.iter().map(|(asset, _)| asset).filter(|asset| !caps(asset)).cloned().collect()
}

/// The rolling limits of `policy` that cannot count all that the key has spent within their period. The ledger knows
/// when something was spent only as far back as the longest period that the key has had for that asset.
pub(crate) fn counted_from_now(earlier: &KeyInfo, policy: &Policy) -> Vec<String> {
    let window = |period: &Option<Period>| period.as_ref().and_then(Period::window);
    let note = |(allowance, (asset, period)): (&Allowance, (Symbol, Option<Period>))| {
        let longest = earlier.allowances.iter().filter(|it| it.asset == asset).max_by_key(|it| window(&it.period));
        let longest = longest.filter(|it| window(&it.period).is_some());
        (window(&period) > longest.and_then(|it| window(&it.period))).then(|| {
            let start = longest.map_or("nothing".into(), |it| format!("only what {} holds", limit(it)));
            format!("The limit {} {asset} counts from now, and starts with {start}.", allowance.amount)
        })
    };
    policy.allowances.iter().zip(periods(policy)).filter_map(note).collect()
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
