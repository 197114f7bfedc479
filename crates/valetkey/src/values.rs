//! Reading the values of flags and arguments.

use std::time::Duration;

use clap::Args;
use valetkey_protocol::{Address, Allowance, Amount, AmountError, Operation, Period, Power, Scope, Timestamp};

#[derive(Args)]
pub(crate) struct Paging {
    /// How many to list, at most 100
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..=100))]
    pub(crate) limit: u64,
    /// How many to skip first
    #[arg(long, default_value_t = 0)]
    pub(crate) offset: u64,
}

pub(crate) fn allowance(text: &str) -> Result<Allowance, &'static str> {
    let (asset, amount) = text.split_once('=').ok_or("write it as ASSET=LIMIT, such as usdc=100/day")?;
    Ok(Allowance { asset: asset.to_owned(), amount: amount.to_owned() })
}

/// The broker would take a misspelt operation for a label, which allows everything.
pub(crate) fn operation(text: &str) -> Result<String, String> {
    if Scope::parse(text).is_ok_and(|scope| !scope.is_label()) {
        return Ok(text.to_owned());
    }
    let known: Vec<_> = Operation::ALL.iter().map(|operation| operation.as_str()).collect();
    Err(format!("an operation is one of {}, or ledger.readonly; a power goes in --may", known.join(", ")))
}

pub(crate) fn power(text: &str) -> Result<Power, String> {
    let known: Vec<_> = Power::ALL.iter().map(|power| power.as_str()).collect();
    Power::named(text).ok_or_else(|| format!("a power is one of {}", known.join(", ")))
}

pub(crate) fn span(text: &str) -> Result<Duration, &'static str> {
    let window = text.parse::<Period>().ok().and_then(|period| period.window());
    window.ok_or("write a count of s, m, h, d or w up to 3660 days, such as 1m for a minute or 30d for a month")
}

/// Unix seconds, a date (its start, in UTC), or an RFC 3339 time. A time with no zone could be a day off.
pub(crate) fn moment(text: &str) -> Result<Timestamp, &'static str> {
    let zoned = |text: String| serde_json::from_value::<Timestamp>(text.into()).ok();
    let read = match text.parse() {
        Ok(number) => Timestamp::from_expiry(number),
        Err(_) => zoned(text.to_owned()).or_else(|| zoned(format!("{text}T00:00:00Z"))),
    };
    read.ok_or("write a date such as 2027-01-31, a time with its zone such as 2027-01-31T18:00:00Z, or Unix seconds")
}

/// An address that someone has the key of. The zero address is what an unset variable or an empty field turns into.
pub(crate) fn owned_address(text: &str) -> Result<Address, String> {
    match text.parse::<Address>().map_err(|error| error.to_string())? {
        Address::ZERO => Err("nobody has the key of the zero address, so whatever it is sent is lost".into()),
        address => Ok(address),
    }
}

/// How many places are allowed depends on the asset, which is not known yet.
pub(crate) fn amount(text: &str) -> Result<Amount, String> {
    text.parse().map_err(|error| match error {
        AmountError::TooPrecise(_) => "it has more decimal places than its asset; round it".to_owned(),
        other => other.to_string(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_has_one_meaning_or_is_refused() {
        for text in [
            "2027-01-31",
            "2027-01-31T00:00:00.000Z",
            "2027-01-31T05:30:00+05:30",
            "2027-01-30T16:00:00-08:00",
            "1801353600",
        ] {
            assert_eq!(moment(text), Ok(Timestamp::from_secs(1_801_353_600)), "{text}");
        }
        for text in ["", "30d", "2027-01-31T00:00:00", "2027-02-30", "31/01/2027", "2027-01-31T00:00:00*05:30", "ééééé"]
        {
            assert!(moment(text).is_err(), "{text}");
        }
    }
}
