//! Single values, as people read them.

use valetkey_protocol::{Clock, SystemClock, Timestamp};

/// Others' text, such as an application's name, must not steer the terminal.
pub(crate) fn printable(text: &str) -> String {
    text.escape_debug().to_string()
}

/// An address, or an app session's id, by its two ends.
pub(crate) fn short(account: impl ToString) -> String {
    let text = account.to_string();
    match text.get(..6).zip(text.get(text.len().saturating_sub(4)..)) {
        Some((start, end)) if text.len() > 11 => format!("{start}…{end}"),
        _ => text,
    }
}

/// Such as `2027-01-31 18:00`, in UTC.
pub(crate) fn minute(time: Timestamp) -> String {
    time.to_string().chars().take("2027-01-31T18:00".len()).collect::<String>().replace('T', " ")
}

/// Such as `in 29d` or `3h ago`, rounded down.
pub(crate) fn relative(time: Timestamp) -> String {
    let now = SystemClock.now();
    let span = match time.as_secs().abs_diff(now.as_secs()) {
        seconds @ 0..120 => format!("{seconds}s"),
        seconds @ 120..7200 => format!("{}m", seconds / 60),
        seconds @ 7200..172_800 => format!("{}h", seconds / 3600),
        seconds => format!("{}d", seconds / 86_400),
    };
    if time > now { format!("in {span}") } else { format!("{span} ago") }
}
