//! What a renewal does to the keys below the renewed one.

use std::collections::HashMap;

use serde::Serialize;
use valetkey_protocol::{Address, Timestamp, methods::KeyDetails};

use crate::display::{printable, terms::below};

#[derive(Default, Serialize)]
pub(super) struct Family {
    /// A thief may have made one of these.
    prolonged: Vec<SubKey>,
    ending_sooner: Vec<SubKey>,
}

#[derive(Clone, Serialize)]
struct SubKey {
    session_key: Address,
    name: String,
    expires_at: Timestamp,
}

impl Family {
    /// If `key`, which may be among the `live` keys, is renewed to end at `end`.
    pub(super) fn renewed(key: Address, end: Timestamp, live: &[KeyDetails]) -> Self {
        let mut family = Self::default();
        let mut ends = HashMap::from([(key, end)]);
        for sub_key in live.iter().filter(|it| it.key.session_key == key).flat_map(|renewed| below(renewed, live)) {
            let parents_end = sub_key.parent.and_then(|parent| ends.get(&parent).copied()).unwrap_or(end);
            let expires_at = sub_key.own_expires_at.unwrap_or(sub_key.key.expires_at).min(parents_end);
            ends.insert(sub_key.key.session_key, expires_at);
            let row = SubKey { session_key: sub_key.key.session_key, name: sub_key.full_name(), expires_at };
            family.prolonged.extend((expires_at > sub_key.key.expires_at).then(|| row.clone()));
            family.ending_sooner.extend((expires_at < end).then_some(row));
        }
        family
    }

    pub(super) fn lines(&self) -> Vec<String> {
        let prolonged = "This prolongs these sub-keys too. Revoke any that you do not know:";
        let sooner =
            "These sub-keys end before it does. To keep them, renew each with --follow-parent and a long --expires-in:";
        let mut lines = Vec::new();
        for (heading, keys) in [(prolonged, &self.prolonged), (sooner, &self.ending_sooner)] {
            lines.extend(keys.first().map(|_| heading.to_owned()));
            lines.extend(
                keys.iter().map(|it| format!("  {}  until {}  {}", it.session_key, it.expires_at, printable(&it.name))),
            );
        }
        lines
    }
}

/// What to say of a sub-key that does not last until `asked`.
pub(super) fn note_on_end(sub_key: &KeyDetails, asked: Timestamp) -> Option<String> {
    match sub_key.own_expires_at {
        Some(own) => Some(format!("It lives on until {own} if the keys above it are renewed in time.")),
        None => (sub_key.key.expires_at.as_secs() < asked.as_secs()).then(|| {
            "Its end was cut to its parent's, for good. With --follow-parent, renewing the parent keeps it alive."
                .into()
        }),
    }
}
