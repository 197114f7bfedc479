//! The grammar of an allowance's `amount`: `1000`, `100/day`, `5/15m` or `10/tx`.

use std::{fmt, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Amount, AmountError, Asset, Symbol};

const DAY_SECS: u64 = 24 * 60 * 60;
const LONGEST_DAYS: u64 = 3660;
const UNITS: [(&str, char, u64); 5] = [
    ("second", 's', 1),
    ("minute", 'm', 60),
    ("hour", 'h', 60 * 60),
    ("day", 'd', DAY_SECS),
    ("week", 'w', 7 * DAY_SECS),
];

/// What an [`Allowance`](crate::Allowance) means.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Limit {
    pub asset: Symbol,
    pub amount: Amount,
    /// `None` for a cap over the grant's life.
    pub period: Option<Period>,
}

/// One request, or a rolling window. It keeps its spelling, so that the wallet sees what it signed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Period {
    text: String,
    window: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LimitError {
    #[error(transparent)]
    Amount(#[from] AmountError),
    #[error(
        "a period is tx, second, minute, hour, day, week, or a count of s, m, h, d or w up to {LONGEST_DAYS} days; \
         write 30d for a month and 1m for a minute, as M could mean either"
    )]
    Period,
}

impl Limit {
    /// Reads a limit on `asset`, such as `1000`, `100/day` or `10/tx`.
    pub fn parse(asset: &Asset, text: &str) -> Result<Self, LimitError> {
        let (amount, period) = text.split_once('/').map_or((text, None), |(amount, period)| (amount, Some(period)));
        let amount: Amount = amount.parse().map_err(|error| {
            if let AmountError::TooPrecise(_) = error { AmountError::TooPrecise(asset.decimals) } else { error }
        })?;
        amount.fit(asset.decimals)?;
        Ok(Self { asset: asset.symbol.clone(), amount, period: period.map(str::parse).transpose()? })
    }

    /// The length of its rolling window, if it has one.
    pub fn window(&self) -> Option<Duration> {
        self.period.as_ref()?.window()
    }

    /// Whether the two bound the same asset over the same stretch, however that is spelt.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.asset == other.asset && self.period.is_some() == other.period.is_some() && self.window() == other.window()
    }
}

impl Period {
    /// `None` for one request.
    pub fn window(&self) -> Option<Duration> {
        self.window
    }
}

impl FromStr for Period {
    type Err = LimitError;

    fn from_str(text: &str) -> Result<Self, LimitError> {
        if text.ends_with('M') {
            return Err(LimitError::Period);
        }
        let text = text.to_ascii_lowercase();
        if text == "tx" {
            return Ok(Self { text, window: None });
        }
        let secs = UNITS.iter().find_map(|&(name, letter, secs)| {
            let count = if text == name { "1" } else { text.strip_suffix(letter)? };
            count.parse::<u64>().ok().filter(|_| !count.starts_with('+'))?.checked_mul(secs)
        });
        let secs = secs.filter(|secs| (1..=LONGEST_DAYS * DAY_SECS).contains(secs)).ok_or(LimitError::Period)?;
        Ok(Self { text, window: Some(Duration::from_secs(secs)) })
    }
}

impl TryFrom<String> for Period {
    type Error = LimitError;

    fn try_from(text: String) -> Result<Self, LimitError> {
        text.parse()
    }
}

impl From<Period> for String {
    fn from(period: Period) -> Self {
        period.text
    }
}

impl fmt::Display for Period {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(text: &str) -> Result<Limit, LimitError> {
        Limit::parse(&Asset::new("usdc", 6), text)
    }

    #[test]
    fn every_period_has_its_length() {
        for (period, secs) in [
            ("second", 1),
            ("2s", 2),
            ("15m", 900),
            ("Hour", 3600),
            ("30D", 2_592_000),
            ("MINUTE", 60),
            ("week", 604_800),
        ] {
            assert_eq!(limit(&format!("1.5/{period}")).unwrap().window(), Some(Duration::from_secs(secs)));
        }
    }

    #[test]
    fn a_period_is_the_same_however_it_is_spelt() {
        let overlap = |a, b| limit(a).unwrap().overlaps(&limit(b).unwrap());
        assert!(overlap("1/day", "2/24h") && overlap("1/tx", "2/TX") && overlap("1", "2"));
        assert!(!overlap("1/tx", "1") && !overlap("1/day", "1/23h"));
    }

    #[test]
    fn other_periods_are_refused() {
        for period in [
            "",
            "month",
            "1M",
            "12M",
            "1mo",
            "0s",
            "1.5h",
            "-1h",
            "+1h",
            "d",
            "day/day",
            " day",
            "3661d",
            "99999999999999999999w",
        ] {
            assert_eq!(limit(&format!("1/{period}")), Err(LimitError::Period), "{period}");
        }
    }
}
