use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use jiff::{ToSpan, civil::Date, tz::TimeZone};
use valetkey_protocol::{Clock, SystemClock, Timestamp};

use crate::values::moment;

#[derive(Args)]
pub(super) struct PeriodFlags {
    /// Such as 2026-11, in UTC [default: this month]
    #[arg(long, value_parser = month, conflicts_with_all = ["since", "until"])]
    month: Option<Period>,
    /// The first day, such as 2026-11-01, in UTC [default: the beginning]
    #[arg(long, value_name = "DATE", value_parser = moment)]
    since: Option<Timestamp>,
    /// The day after the last, such as 2026-12-01 [default: tomorrow]
    #[arg(long, value_name = "DATE", value_parser = moment)]
    until: Option<Timestamp>,
}

/// From `since` on, and before `until`. Both are whole seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Period {
    pub(super) since: Timestamp,
    pub(super) until: Timestamp,
}

impl PeriodFlags {
    pub(super) fn resolve(&self) -> Result<Period> {
        let now = jiff::Timestamp::from_second(SystemClock.now().as_secs().cast_signed())?;
        let today = now.to_zoned_datetime(TimeZone::UTC).date();
        if self.since.is_none() && self.until.is_none() {
            return self.month.map_or_else(|| month_of(today), Ok);
        }
        let day_after_since = self.since.unwrap_or_default().plus(Duration::from_hours(24));
        let until = self.until.unwrap_or(start_of(today.tomorrow()?)?.max(day_after_since));
        let [since, until] = [self.since.unwrap_or_default(), until].map(|it| Timestamp::from_secs(it.as_secs()));
        ensure!(since < until, "--until, {until}, must be after --since; it names the day after the last");
        Ok(Period { since, until })
    }
}

fn month(text: &str) -> Result<Period, &'static str> {
    let first_day = format!("{text}-01").parse().ok().filter(|_| text.len() == "2026-11".len());
    first_day.and_then(|day| month_of(day).ok()).ok_or("write a year and a month, such as 2026-11")
}

fn month_of(day: Date) -> Result<Period> {
    let first = day.first_of_month();
    Ok(Period { since: start_of(first)?, until: start_of(first.checked_add(1.month())?)? })
}

fn start_of(day: Date) -> Result<Timestamp> {
    Ok(Timestamp::from_secs(day.to_zoned_datetime(TimeZone::UTC)?.timestamp().as_second().try_into()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_month_ends_where_the_next_begins() {
        for (text, next) in [("2026-12", "2027-01"), ("2028-02", "2028-03")] {
            assert_eq!(month(text).unwrap().until, month(next).unwrap().since);
            assert_eq!(month(text).unwrap().since.to_string(), format!("{text}-01T00:00:00Z"));
        }
        for text in ["", "2026", "2026-13", "2026-1", "2026-11-01", "11-2026", "1969-12", "9999-12", "éééé"] {
            assert!(month(text).is_err(), "{text}");
        }
    }
}
