//! Reading the values of flags and arguments.

use std::time::Duration;

use valetkey_protocol::{Address, Allowance, Amount, AmountError, Operation, Period, Power, Scope};

pub(super) fn allowance(text: &str) -> Result<Allowance, &'static str> {
    let (asset, amount) = text.split_once('=').ok_or("write it as ASSET=LIMIT, such as usdc=100/day")?;
    Ok(Allowance { asset: asset.to_owned(), amount: amount.to_owned() })
}

/// The broker would take a misspelt operation for a label, which allows everything.
pub(super) fn operation(text: &str) -> Result<String, String> {
    if Scope::parse(text).is_ok_and(|scope| !scope.is_label()) {
        return Ok(text.to_owned());
    }
    let known: Vec<_> = Operation::ALL.iter().map(|operation| operation.as_str()).collect();
    Err(format!("an operation is one of {}, or ledger.readonly; a power goes in --may", known.join(", ")))
}

pub(super) fn power(text: &str) -> Result<Power, String> {
    let known: Vec<_> = Power::ALL.iter().map(|power| power.as_str()).collect();
    Power::named(text).ok_or_else(|| format!("a power is one of {}", known.join(", ")))
}

pub(super) fn span(text: &str) -> Result<Duration, &'static str> {
    let window = text.parse::<Period>().ok().and_then(|period| period.window());
    window.ok_or("write a count of s, m, h, d or w up to 3660 days, such as 1m for a minute or 30d for a month")
}

/// An address that someone has the key of. The zero address is what an unset variable or an empty field turns into.
pub(super) fn owned_address(text: &str) -> Result<Address, String> {
    match text.parse::<Address>().map_err(|error| error.to_string())? {
        Address::ZERO => Err("nobody has the key of the zero address, so whatever it is sent is lost".into()),
        address => Ok(address),
    }
}

/// How many places are allowed depends on the asset, which is not known yet.
pub(super) fn amount(text: &str) -> Result<Amount, String> {
    text.parse().map_err(|error| match error {
        AmountError::TooPrecise(_) => "it has more decimal places than its asset; round it".to_owned(),
        other => other.to_string(),
    })
}
