//! From the wallet's state to the alerts that it calls for.

use std::{collections::BTreeSet, time::Duration};

use serde_json::{Value, json};
use valetkey_protocol::{
    Amount, Timestamp,
    methods::{Allocation, AllowanceInfo, ApprovalInfo, KeyDetails},
};

use super::{
    alert::Kind,
    memory::{Memory, RefusalsTold},
    survey::Survey,
};
use crate::{
    display::{minute, printable, short, terms},
    owner::lookup::name_of_asker,
};

const DAY: Duration = Duration::from_hours(24);
const BETWEEN_REFUSALS: Duration = Duration::from_mins(10);
/// By then, every broker has counted the refusals that came before a key's end.
const COUNTED_WITHIN: Duration = Duration::from_secs(16);
const OUTAGE: &str = "outage";
const OWN_END: &str = "own key ended";

/// One look at the wallet.
struct Review<'a> {
    memory: &'a mut Memory,
    now: Timestamp,
    /// The troubles that have not passed.
    standing: BTreeSet<String>,
}

/// Raises what is new in `survey`, and forgets what has passed. Each of `floors` is the least balance that is no trouble.
pub(super) fn review(memory: &mut Memory, survey: &Survey, floors: &[Allocation], now: Timestamp) {
    let mut review = Review { memory, now, standing: BTreeSet::new() };
    review.memory.began_at.get_or_insert(now);
    survey.ended_keys.iter().for_each(|key| review.refusals(key, Duration::ZERO));
    review.plan_last_looks(survey);
    review.new_keys(&survey.new_keys);
    floors.iter().for_each(|floor| review.balance(floor, &survey.balances));
    survey.wallet_limits.iter().for_each(|limit| review.limit(None, limit));
    for key in &survey.live_keys {
        key.key.allowances.iter().for_each(|limit| review.limit(Some(key), limit));
        review.refusals(key, BETWEEN_REFUSALS);
        review.expiry(key);
    }
    survey.pending.iter().for_each(|approval| review.approval(approval, &survey.live_keys));

    let Review { memory, standing, .. } = review;
    memory.raised.retain(|trouble| standing.contains(trouble) || may_have_been_missed(trouble, survey));
}

/// A row can slip between two pages of a list that is changing. So with several pages, what was not seen has not passed.
fn may_have_been_missed(trouble: &str, survey: &Survey) -> bool {
    trouble.starts_with("approval") && survey.pending.len() as u64 >= valetkey_protocol::Limits::PAGE_ITEMS
}

/// Raises it once for each time that the broker is lost.
pub(super) fn note_outage(memory: &mut Memory, now: Timestamp) {
    if memory.raised.insert(OUTAGE.to_owned()) {
        let text =
            format!("The broker has not answered for a minute, so nobody is watching wallet {}.", short(memory.wallet));
        memory.raise(Kind::BrokerUnreachable, now, text, json!({}));
    }
}

pub(super) fn note_own_end(memory: &mut Memory, now: Timestamp) {
    if memory.raised.insert(OWN_END.to_owned()) {
        let text = format!(
            "The key that sends these alerts has ended, so nobody is watching wallet {}.",
            short(memory.wallet)
        );
        memory.raise(Kind::BrokerUnreachable, now, text, json!({ "has_key_ended": true }));
    }
}

impl Review<'_> {
    /// Raises `trouble`, unless that has been done since it last passed.
    fn once(&mut self, trouble: String, kind: Kind, describe: impl FnOnce() -> (String, Value)) {
        if self.memory.has_room() && self.memory.raised.insert(trouble.clone()) {
            let (text, facts) = describe();
            self.memory.raise(kind, self.now, text, facts);
        }
        self.standing.insert(trouble);
    }

    /// For the keys that have ended since the last look, and for new ones, which may have come and gone.
    fn plan_last_looks(&mut self, survey: &Survey) {
        let live: BTreeSet<u64> = survey.live_keys.iter().map(|it| it.key.id).collect();
        let ended = self.memory.live_keys.difference(&live).copied();
        // With no room, the new keys stay new, and the looks that are due stay due.
        let has_room = self.memory.has_room();
        let first_unseen = self.memory.newest_key.map_or(0, |known| known + 1);
        let first_new = (has_room && !survey.new_keys.is_empty()).then_some(first_unseen);
        if has_room && survey.reach.ended_keys_from.is_some() {
            self.memory.last_looks.retain(|(at, _)| *at > survey.reach.at);
        }
        self.memory.last_looks.extend(ended.chain(first_new).min().map(|id| (self.now.plus(COUNTED_WITHIN), id)));
        self.memory.live_keys = live;
    }

    fn new_keys(&mut self, newest_first: &[KeyDetails]) {
        let Some(known) = self.memory.newest_key else {
            self.memory.newest_key = Some(newest_first.first().map_or(0, |it| it.key.id));
            return;
        };
        for key in newest_first.iter().rev().filter(|it| it.key.id > known) {
            if !self.memory.has_room() {
                return;
            }
            if key.parent.is_none() {
                let rights = [terms::usage(&key.key), terms::powers(key)].concat().join(", ");
                let text = format!(
                    "The wallet has granted a new key, {}, until {} UTC: {rights}.",
                    named(key),
                    minute(key.key.expires_at)
                );
                self.memory.raise(
                    Kind::KeyGranted,
                    self.now,
                    text,
                    about(key, json!({ "expires_at": key.key.expires_at })),
                );
            }
            self.memory.newest_key = Some(key.key.id);
        }
    }

    fn balance(&mut self, Allocation { asset, amount: floor }: &Allocation, balances: &[Allocation]) {
        let balance = balances.iter().find(|it| it.asset == *asset).map_or(Amount::ZERO, |it| it.amount);
        let trouble = format!("balance {asset} {floor}");
        if balance < *floor {
            self.once(trouble, Kind::LowBalance, || {
                let text = format!("The wallet has only {balance} {asset}, which is under {floor}.");
                (text, json!({ "asset": asset, "balance": balance, "threshold": floor }))
            });
        } else if balance == *floor {
            self.standing.insert(trouble);
        }
    }

    /// With no `key`, it is one of the wallet's own.
    fn limit(&mut self, key: Option<&KeyDetails>, limit: &AllowanceInfo) {
        let AllowanceInfo { asset, allowance, period, used, .. } = limit;
        let left = allowance.excess_over(*used);
        if allowance.is_zero() || *used < left {
            return;
        }
        let stretch = period.as_ref().and_then(|period| period.window()).map_or(0, |window| window.as_secs());
        let trouble = format!("limit {} {asset} {stretch}", key.map_or(0, |it| it.key.id));
        // 80 % is used if that is four times what is left.
        let four_times_left = [left; 4].into_iter().try_fold(Amount::ZERO, Amount::checked_add);
        if four_times_left.is_none_or(|it| *used < it) {
            self.standing.insert(trouble);
            return;
        }
        self.once(trouble, Kind::NearLimit, || {
            let usage = terms::use_of(std::slice::from_ref(limit)).concat();
            let facts = json!({ "asset": asset, "allowance": allowance, "period": period, "used": used });
            match key {
                Some(key) => (format!("Key {} has used {usage}.", named(key)), about(key, facts)),
                None => (format!("The wallet's keys together have used {usage}."), facts),
            }
        });
    }

    /// It tells of one key at most once in `quiet_time`.
    fn refusals(&mut self, key: &KeyDetails, quiet_time: Duration) {
        let Some(refusals) = &key.refusals else { return };
        // Those from long before the first look are passed over.
        let is_old = self.memory.began_at.unwrap_or(self.now).since(refusals.at) > DAY;
        let unknown = RefusalsTold { count: if is_old { refusals.count } else { 0 }, at: Timestamp::default() };
        let has_room = self.memory.has_room();
        let told = self.memory.refusals.entry(key.key.id).or_insert(unknown);
        // A ledger that was restored counts from less.
        told.count = told.count.min(refusals.count);
        let count = refusals.count - told.count;
        if count == 0 || self.now.since(told.at).max(told.at.since(self.now)) < quiet_time || !has_room {
            return;
        }
        *told = RefusalsTold { count: refusals.count, at: self.now };
        let times = if count == 1 { "once".to_owned() } else { format!("{count} times") };
        let text = format!(
            "Key {} was refused {times}, last for {}.",
            named(key),
            printable(&refusals.reason).replace('_', " ")
        );
        let facts = json!({ "count": count, "total": refusals.count, "reason": refusals.reason, "at": refusals.at });
        self.memory.raise(Kind::Refused, self.now, text, about(key, facts));
    }

    fn expiry(&mut self, details: &KeyDetails) {
        let key = &details.key;
        if details.parent.is_none()
            && key.expires_at.since(self.now) < DAY
            && key.expires_at.since(key.created_at) > 2 * DAY
        {
            self.once(format!("expiry {} {}", key.id, key.expires_at), Kind::KeyExpiring, || {
                let text = format!(
                    "Key {} ends at {} UTC, unless it is renewed before.",
                    named(details),
                    minute(key.expires_at)
                );
                (text, about(details, json!({ "expires_at": key.expires_at })))
            });
        }
    }

    fn approval(&mut self, approval: &ApprovalInfo, keys: &[KeyDetails]) {
        let ApprovalInfo { id, session_key, destination, allocations, note, .. } = approval;
        self.once(format!("approval {id}"), Kind::ApprovalRequested, || {
            let name = name_of_asker(approval, keys);
            let sums: Vec<_> = allocations.iter().map(|it| format!("{} {}", it.amount, it.asset)).collect();
            let sums = if sums.len() > 3 { format!("{} sums", sums.len()) } else { sums.join(" and ") };
            // Last and in quotes, so that a bot's own words cannot pass for ours.
            let note = note.as_deref().map(|note| format!(" Its note: \"{}\"", printable(note))).unwrap_or_default();
            let text = format!(
                "Key \"{}\" ({}) asks to pay {sums} to {destination}, as approval {id}.{note}",
                printable(&name),
                short(session_key)
            );
            (text, json!({ "session_key": session_key, "name": name, "approval": approval }))
        });
    }
}

fn named(key: &KeyDetails) -> String {
    format!("\"{}\" ({})", printable(&key.full_name()), short(key.key.session_key))
}

fn about(key: &KeyDetails, mut facts: Value) -> Value {
    facts["key_id"] = json!(key.key.id);
    facts["session_key"] = json!(key.key.session_key);
    facts["name"] = json!(key.full_name());
    facts
}

#[cfg(test)]
mod tests {
    use valetkey_protocol::Address;

    use super::*;

    const START: Timestamp = Timestamp::from_secs(1_800_000_000);

    /// With a limit of 100 a day, for ten days.
    fn key(id: u64, changes: Value) -> KeyDetails {
        let mut key = json!({
            "id": id, "session_key": Address::from([1; 20]), "application": "desk", "scope": "", "permissions": [],
            "unrestricted": false, "status": "active", "ksn": 0, "created_at": START, "expires_at": START.plus(10 * DAY),
            "allowances": limits(100, 0),
        });
        key.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        serde_json::from_value(key).unwrap()
    }

    fn limits(allowance: u64, used: u64) -> Value {
        json!([{ "asset": "usdc", "allowance": Amount::from(allowance), "period": "day", "used": Amount::from(used), "remaining": "0" }])
    }

    /// The facts of the alerts that each look raises, which must be of one `kind`.
    fn raised<const N: usize>(kind: Kind, looks: [(Duration, Survey); N]) -> [Vec<Value>; N] {
        let mut memory = Memory::new(Address::ZERO);
        looks.map(|(after, survey)| {
            review(&mut memory, &survey, &[Allocation::new(0, "eth"), Allocation::new(50, "usdc")], START.plus(after));
            memory = serde_json::from_value(json!(memory)).unwrap();
            memory.unsent.drain(..).inspect(|alert| assert_eq!(alert.kind, kind)).map(|alert| alert.facts).collect()
        })
    }

    fn with_funds(usdc: u64) -> Survey {
        Survey { balances: vec![Allocation::new(usdc, "usdc")], ..Survey::default() }
    }

    fn with_key(changes: Value) -> Survey {
        Survey { live_keys: vec![key(1, changes)], ..with_funds(1000) }
    }

    #[test]
    fn a_limit_is_told_at_80_percent_and_again_once_it_has_been_under_50() {
        let uses = [(100, 79), (100, 80), (100, 100), (100, 50), (100, 80), (100, 49), (100, 80), (0, 0)];
        let of_key = uses.map(|(all, used)| (Duration::ZERO, with_key(json!({ "allowances": limits(all, used) }))));
        let of_wallet = uses.map(|(all, used)| {
            (
                Duration::ZERO,
                Survey { wallet_limits: serde_json::from_value(limits(all, used)).unwrap(), ..with_funds(1000) },
            )
        });
        for looks in [of_key, of_wallet] {
            assert_eq!(raised(Kind::NearLimit, looks).map(|it| it.len()), [0, 1, 0, 0, 0, 0, 1, 0]);
        }
    }

    #[test]
    fn refusals_are_summed_for_ten_minutes() {
        let looks = [(0, 3), (5, 4), (9, 7), (10, 8), (30, 8), (31, 9)].map(|(minutes, count)| {
            let refusals = json!({ "count": count, "reason": "scope_denied", "at": START });
            (Duration::from_mins(minutes), with_key(json!({ "refusals": refusals })))
        });
        let counts = raised(Kind::Refused, looks).map(|alerts| alerts.first().map(|it| it["count"].clone()));
        assert_eq!(json!(counts), json!([3, null, null, 5, null, 1]));
    }

    #[test]
    fn refusals_are_told_after_a_long_gap_and_after_their_keys_end() {
        let refused =
            |count: u64| json!({ "refusals": { "count": count, "reason": "scope_denied", "at": START.plus(DAY) } });
        let mut memory = Memory::new(Address::ZERO);
        let later = START.plus(3 * DAY);
        review(&mut memory, &with_key(json!({})), &[], START);
        review(&mut memory, &with_key(refused(50)), &[], later);
        review(&mut memory, &Survey::default(), &[], later);
        assert_eq!(memory.reach(later).ended_keys_from, None);

        let reach = memory.reach(later.plus(COUNTED_WITHIN));
        assert_eq!(reach.ended_keys_from, Some(1));
        review(
            &mut memory,
            &Survey { reach, ended_keys: vec![key(1, refused(53))], ..Survey::default() },
            &[],
            reach.at,
        );
        assert_eq!(Vec::from_iter(memory.unsent.iter().map(|it| &it.facts["count"])), [50, 3]);
        assert_eq!(memory.last_looks, []);
    }

    #[test]
    fn a_first_run_looks_at_ended_keys_and_a_full_outbox_plans_nothing_more() {
        let with_new = |id| Survey { new_keys: vec![key(id, json!({}))], ..Survey::default() };
        let mut memory = Memory::new(Address::ZERO);
        review(&mut memory, &with_new(5), &[], START);
        assert_eq!(memory.reach(START.plus(DAY)).ended_keys_from, Some(0));

        while memory.has_room() {
            memory.raise(Kind::Refused, START, String::new(), json!({}));
        }
        review(&mut memory, &with_new(6), &[], START);
        assert_eq!((memory.last_looks.len(), memory.reach(START.plus(DAY)).ended_keys_from), (1, None));
    }

    #[test]
    fn a_long_lived_key_is_told_of_in_its_last_day_and_again_after_a_renewal() {
        let looks =
            [(1, 2 * 24), (48, 3 * 24), (49, 3 * 24), (50, 3 * 24), (51, 5 * 24), (97, 5 * 24)].map(|(hours, end)| {
                (Duration::from_hours(hours), with_key(json!({ "expires_at": START.plus(Duration::from_hours(end)) })))
            });
        assert_eq!(raised(Kind::KeyExpiring, looks).map(|it| it.len()), [0, 0, 1, 0, 0, 1]);
        let brief = (Duration::from_hours(47), with_key(json!({ "expires_at": START.plus(2 * DAY) })));
        assert!(raised(Kind::KeyExpiring, [brief])[0].is_empty());
    }

    #[test]
    fn a_balance_is_told_when_it_falls_under_and_again_once_it_has_been_above() {
        let looks = [50, 49, 10, 50, 49, 51, 49].map(|usdc| (Duration::ZERO, with_funds(usdc)));
        assert_eq!(raised(Kind::LowBalance, looks).map(|it| it.len()), [0, 1, 0, 0, 0, 0, 1]);
    }

    #[test]
    fn only_keys_that_the_wallet_grants_after_the_first_look_are_told_of() {
        let sub_key = key(9, json!({ "parent": Address::from([2; 20]) }));
        let new = [vec![key(3, json!({}))], vec![sub_key, key(7, json!({ "status": "revoked" }))], vec![]];
        let looks = new.map(|new_keys| (Duration::ZERO, Survey { new_keys, ..with_funds(1000) }));
        let ids =
            raised(Kind::KeyGranted, looks).map(|alerts| Vec::from_iter(alerts.iter().map(|it| it["key_id"].clone())));
        assert_eq!(json!(ids), json!([[], [7], []]));
    }

    #[test]
    fn an_outage_is_told_once_and_again_after_the_broker_was_back() {
        let mut memory = Memory::new(Address::ZERO);
        note_outage(&mut memory, START);
        note_outage(&mut memory, START);
        review(&mut memory, &Survey::default(), &[], START);
        note_outage(&mut memory, START);
        assert_eq!(memory.unsent.len(), 2);
    }
}
