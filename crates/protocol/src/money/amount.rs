use std::{fmt, str::FromStr};

use alloy_primitives::U256;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Decimal places that every amount is held to, and so the most that an asset can have.
pub(crate) const PLACES: u8 = 36;
/// Digits before the point that always fit in 256 bits beside those places.
const WHOLE_DIGITS: u8 = 41;
/// An asset is counted in at most ten to this power of its smallest unit.
const UNIT_DIGITS: u8 = 38;

const POWERS_OF_TEN: [U256; 78] = {
    let mut powers = [U256::ONE; 78];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1].wrapping_mul(U256::from_limbs([10, 0, 0, 0]));
        exponent += 1;
    }
    powers
};

/// An exact decimal that is never negative.
///
/// It is an integer at one fixed scale, so it means the same without its asset at hand and is never rescaled.
///
/// ```
/// # use valetkey_protocol::Amount;
/// let sum = "0.1".parse::<Amount>()?.checked_add("2e-1".parse()?);
/// assert_eq!(sum, Some("0.3".parse()?));
/// # Ok::<(), valetkey_protocol::AmountError>(())
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Amount(U256);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AmountError {
    #[error("write a decimal such as \"12.5\"")]
    Malformed,
    #[error("use a point for decimals, and no comma")]
    Comma,
    #[error("it cannot be negative")]
    Negative,
    #[error("at most {0} decimal places are allowed")]
    TooPrecise(u8),
    #[error("it is too large")]
    TooLarge,
}

impl Amount {
    pub const ZERO: Self = Self(U256::ZERO);
    /// The largest that can be parsed, just under 10^41. A sum can be larger, and must then not be kept.
    pub const MAX: Self = Self(POWERS_OF_TEN[(PLACES + WHOLE_DIGITS) as usize].wrapping_sub(U256::ONE));
    /// The most that a key may spend of one asset: 10^40, which is at least a hundred times all that there can be of it.
    pub const LARGEST_TOTAL: Self = Self(POWERS_OF_TEN[(PLACES + WHOLE_DIGITS - 1) as usize]);

    /// Whether it is exactly zero.
    pub fn is_zero(self) -> bool {
        self.0.is_zero()
    }

    /// The sum, or `None` if that overflows.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        self.0.checked_add(other.0).map(Self)
    }

    /// The difference, or `None` if `other` is larger.
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.0.checked_sub(other.0).map(Self)
    }

    /// By how much this is more than `other`; zero if it is not.
    pub fn excess_over(self, other: Self) -> Self {
        self.checked_sub(other).unwrap_or(Self::ZERO)
    }

    /// The most that an asset with this many decimals can express.
    pub fn largest(decimals: u8) -> Self {
        Self(POWERS_OF_TEN[usize::from(PLACES.saturating_sub(decimals) + UNIT_DIGITS)])
    }

    /// Checks that an asset with this many decimals can express the amount.
    pub fn fit(self, decimals: u8) -> Result<(), AmountError> {
        let unused_places = usize::from(PLACES.saturating_sub(decimals));
        if self > Self::largest(decimals) {
            return Err(AmountError::TooLarge);
        }
        if !(self.0 % POWERS_OF_TEN[unused_places]).is_zero() {
            return Err(AmountError::TooPrecise(decimals));
        }
        Ok(())
    }

    /// A count of a token's smallest unit, if an asset with this many decimals can express it.
    pub fn from_units(units: U256, decimals: u8) -> Option<Self> {
        let amount = Self(units.checked_mul(POWERS_OF_TEN[usize::from(PLACES.checked_sub(decimals)?)])?);
        amount.fit(decimals).ok().map(|()| amount)
    }

    /// How many of a token's smallest unit this is, if that is a whole number.
    pub fn to_units(self, decimals: u8) -> Option<U256> {
        let (units, rest) = self.0.div_rem(POWERS_OF_TEN[usize::from(PLACES.checked_sub(decimals)?)]);
        rest.is_zero().then_some(units)
    }

    /// The amount as an integer, if it is one that fits.
    pub(crate) fn to_whole(self) -> Option<u64> {
        let (whole, fraction) = self.0.div_rem(POWERS_OF_TEN[usize::from(PLACES)]);
        whole.try_into().ok().filter(|_| fraction.is_zero())
    }
}

impl From<u64> for Amount {
    fn from(whole: u64) -> Self {
        Self(U256::from(whole) * POWERS_OF_TEN[usize::from(PLACES)])
    }
}

impl FromStr for Amount {
    type Err = AmountError;

    fn from_str(text: &str) -> Result<Self, AmountError> {
        Some(Self::parse_any(text)?).filter(|amount| *amount <= Self::MAX).ok_or(AmountError::TooLarge)
    }
}

impl Amount {
    /// Reads whatever 256 bits hold.
    fn parse_any(text: &str) -> Result<Self, AmountError> {
        if text.contains(',') {
            return Err(AmountError::Comma);
        }
        if text.starts_with('-') {
            return Err(AmountError::Negative);
        }
        let (mantissa, exponent) = match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().map_err(|_| AmountError::Malformed)?),
            None => (text, 0),
        };
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = [whole, fraction].concat();
        if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
            return Err(AmountError::Malformed);
        }

        let up_to_last = digits.trim_end_matches('0');
        let significant = up_to_last.trim_start_matches('0');
        if significant.is_empty() {
            return Ok(Self::ZERO);
        }
        let shift = i128::from(PLACES) + i128::from(exponent) + whole.len() as i128 - up_to_last.len() as i128;
        if shift + significant.len() as i128 > POWERS_OF_TEN.len() as i128 {
            return Err(AmountError::TooLarge);
        }
        let shift = usize::try_from(shift).map_err(|_| AmountError::TooPrecise(PLACES))?;
        let value = U256::from_str_radix(significant, 10).map_err(|_| AmountError::TooLarge)?;
        value.checked_mul(POWERS_OF_TEN[shift]).map(Self).ok_or(AmountError::TooLarge)
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = usize::from(PLACES);
        let (whole, fraction) = self.0.div_rem(POWERS_OF_TEN[places]);
        if fraction.is_zero() {
            return match u64::try_from(whole) {
                Ok(small) => fmt::Display::fmt(&small, formatter),
                Err(_) => fmt::Display::fmt(&whole, formatter),
            };
        }
        let fraction = fraction.saturating_to::<u128>();
        formatter.pad(format!("{whole}.{fraction:0places$}").trim_end_matches('0'))
    }
}

impl fmt::Debug for Amount {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Whatever can be written reads back, beyond `MAX` too: format 1 stored such totals.
        Self::parse_any(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    fn amount(text: &str) -> Amount {
        text.parse().unwrap()
    }

    #[test]
    fn every_spelling_comes_out_plain() {
        for (text, plain) in [
            ("100.0", "100"),
            ("0.50", "0.5"),
            (".5", "0.5"),
            ("5.", "5"),
            ("007", "7"),
            ("1e-6", "0.000001"),
            ("1.25E+3", "1250"),
            ("1200e-2", "12"),
            ("0e999", "0"),
            ("1.000000000000000000000000000000000000000000000000", "1"),
        ] {
            assert_eq!(amount(text).to_string(), plain);
        }
    }

    #[test]
    fn each_fault_is_named() {
        for text in ["", ".", "NaN", "0x10", "1_000", " 1", "+1", "1e", "e1", "1.2.3", "1e1.5", "١"] {
            assert_eq!(text.parse::<Amount>(), Err(AmountError::Malformed), "{text}");
        }
        for (text, error) in [
            ("1,5", AmountError::Comma),
            ("-1", AmountError::Negative),
            ("1e-37", AmountError::TooPrecise(36)),
            ("1e-2147483648", AmountError::TooPrecise(36)),
            ("1e41", AmountError::TooLarge),
            ("1e2147483647", AmountError::TooLarge),
        ] {
            assert_eq!(text.parse::<Amount>(), Err(error), "{text}");
        }
    }

    #[test]
    fn an_asset_bounds_places_and_size() {
        assert_eq!(amount("1.000001").fit(6), Ok(()));
        assert_eq!(amount("1.0000001").fit(6), Err(AmountError::TooPrecise(6)));
        for decimals in 0..=PLACES {
            assert_eq!(amount(&format!("1e{}", 38 - decimals)).fit(decimals), Ok(()));
            assert_eq!(amount(&format!("2e{}", 38 - decimals)).fit(decimals), Err(AmountError::TooLarge));
        }
    }

    #[test]
    fn whatever_is_written_reads_back() {
        let mut random = StdRng::seed_from_u64(2);
        let any = (0..2000).map(|_| U256::from_limbs(random.random()) >> random.random_range(0..256));
        for amount in any.chain([U256::MAX, Amount::MAX.0 + U256::ONE]).map(Amount) {
            assert_eq!(serde_json::from_value::<Amount>(serde_json::json!(amount)).unwrap(), amount);
        }
        assert_eq!(Amount::MAX.to_string().parse(), Ok(Amount::MAX));
    }

    #[test]
    fn sums_agree_with_integers_and_survive_text() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..2000 {
            let [a, b] = [(); 2].map(|()| random.random::<u128>() >> random.random_range(1..128));
            let places = random.random_range(0..=PLACES);
            let scaled = |units: u128| amount(&format!("{units}e-{places}"));
            assert_eq!(scaled(a).checked_add(scaled(b)), Some(scaled(a + b)));
            assert_eq!(scaled(a).checked_sub(scaled(b)), a.checked_sub(b).map(scaled));
            assert_eq!(amount(&scaled(a).to_string()), scaled(a));
        }
    }
}
