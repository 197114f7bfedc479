use std::{fmt, time::Duration};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A moment, to the millisecond. Written as RFC 3339 in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    /// The last moment that can be written: late in the year 9999.
    pub const MAX: Self = Self(253_402_207_200_000);

    /// Later values become [`Self::MAX`].
    pub const fn from_millis(millis: u64) -> Self {
        if millis > Self::MAX.0 { Self::MAX } else { Self(millis) }
    }

    /// The moment that is this many seconds after the Unix epoch.
    pub const fn from_secs(secs: u64) -> Self {
        Self::from_millis(secs.saturating_mul(1000))
    }

    /// Reads an `expires_at`: Unix seconds or, with 13 digits, milliseconds, cut to the second before.
    pub fn from_expiry(value: u64) -> Option<Self> {
        let secs = if (1_000_000_000_000..10_000_000_000_000).contains(&value) { value / 1000 } else { value };
        (secs <= Self::MAX.as_secs()).then(|| Self::from_secs(secs))
    }

    /// Unix milliseconds.
    pub const fn as_millis(self) -> u64 {
        self.0
    }

    /// Unix seconds, rounded down.
    pub const fn as_secs(self) -> u64 {
        self.0 / 1000
    }

    /// The moment `span` later, or else the last that there is.
    pub fn plus(self, span: Duration) -> Self {
        Self::from_millis(self.0.saturating_add(millis(span)))
    }

    /// The moment `span` earlier, or else the Unix epoch.
    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis(span)))
    }

    /// How long after `earlier` this is; zero if it is not.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

fn millis(span: Duration) -> u64 {
    span.as_millis().try_into().unwrap_or(u64::MAX)
}

impl From<std::time::SystemTime> for Timestamp {
    fn from(time: std::time::SystemTime) -> Self {
        Self(0).plus(time.duration_since(std::time::UNIX_EPOCH).unwrap_or_default())
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let moment = jiff::Timestamp::from_millisecond(self.0.cast_signed()).unwrap_or(jiff::Timestamp::MAX);
        fmt::Display::fmt(&moment, formatter)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { serializer.serialize_u64(self.0) }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return u64::deserialize(deserializer).map(Self::from_millis);
        }
        let moment: jiff::Timestamp = deserialize_text!(deserializer)?;
        moment.as_millisecond().try_into().map(Self::from_millis).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn expiry_is_seconds_or_milliseconds() {
        let moment = Timestamp::from_secs(1_800_000_000);
        assert_eq!(Timestamp::from_expiry(1_800_000_000), Some(moment));
        assert_eq!(Timestamp::from_expiry(1_800_000_000_999), Some(moment));
        assert_eq!(Timestamp::from_expiry(1_800_000_000_000_000), None);
    }

    #[test]
    fn every_value_can_be_written() {
        assert_eq!(Timestamp::from_millis(1_800_000_000_250).to_string(), "2027-01-15T08:00:00.25Z");
        assert_eq!(Timestamp::from_secs(u64::MAX).to_string(), "9999-12-30T22:00:00Z");
    }
}
