use std::{cmp::Ordering, fmt, ops::Neg, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Amount, AmountError};

/// A rise or a fall in a balance: an exact decimal with its sign.
///
/// ```
/// # use valetkey_protocol::Change;
/// let net = "-7.5".parse::<Change>()?.checked_add("2".parse()?).expect("it is small");
/// assert_eq!(net.to_string(), "-5.5");
/// assert_eq!(net.apply_to(10.into()), Some("4.5".parse()?));
/// # Ok::<(), valetkey_protocol::AmountError>(())
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Change {
    size: Amount,
    /// Never for zero.
    is_fall: bool,
}

impl Change {
    pub const ZERO: Self = Self::rise(Amount::ZERO);

    /// A rise by `size`.
    pub const fn rise(size: Amount) -> Self {
        Self { size, is_fall: false }
    }

    /// A fall by `size`.
    pub fn fall(size: Amount) -> Self {
        Self { size, is_fall: !size.is_zero() }
    }

    /// How large it is, without its sign.
    pub fn size(self) -> Amount {
        self.size
    }

    /// Whether it is below zero.
    pub fn is_fall(self) -> bool {
        self.is_fall
    }

    /// The two together, or `None` if that overflows.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        if self.is_fall == other.is_fall {
            return Some(Self { size: self.size.checked_add(other.size)?, ..self });
        }
        Some(match self.size.cmp(&other.size) {
            Ordering::Greater => Self { size: self.size.excess_over(other.size), ..self },
            Ordering::Less => Self { size: other.size.excess_over(self.size), ..other },
            Ordering::Equal => Self::ZERO,
        })
    }

    /// What it makes of `balance`, or `None` if that would be below zero or overflow.
    pub fn apply_to(self, balance: Amount) -> Option<Amount> {
        if self.is_fall { balance.checked_sub(self.size) } else { balance.checked_add(self.size) }
    }
}

impl Neg for Change {
    type Output = Self;

    fn neg(self) -> Self {
        if self.is_fall { Self::rise(self.size) } else { Self::fall(self.size) }
    }
}

impl FromStr for Change {
    type Err = AmountError;

    fn from_str(text: &str) -> Result<Self, AmountError> {
        text.strip_prefix('-').map_or_else(|| text.parse().map(Self::rise), |size| size.parse().map(Self::fall))
    }
}

impl fmt::Display for Change {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&format!("{}{}", if self.is_fall { "-" } else { "" }, self.size))
    }
}

impl fmt::Debug for Change {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Serialize for Change {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Change {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_text!(deserializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_adds_as_integers_do_and_zero_has_no_sign() {
        let change = |whole: i32| whole.to_string().parse::<Change>().unwrap();
        for first in -3..=3 {
            assert_eq!((-change(first)).to_string(), (-first).to_string());
            for second in -3..=3 {
                assert_eq!(change(first).checked_add(change(second)), Some(change(first + second)));
            }
        }
        assert_eq!("-0".parse(), Ok(Change::ZERO));
        assert_eq!("--1".parse::<Change>(), Err(AmountError::Negative));
        assert_eq!(change(-2).apply_to(1.into()), None);
    }
}
