//! How each plain type is read from params.

use super::{Field, FromField};
use crate::{Account, Address, Amount, AmountError, Digest, Reason, Refusal, Result, Signature, Symbol, Timestamp};

impl<T: FromField> FromField for Option<T> {
    const BLANK_IS_ABSENT: bool = T::BLANK_IS_ABSENT;

    fn read(field: &Field<'_>) -> Result<Self> {
        T::read(field).map(Some)
    }

    fn absent() -> Option<Self> {
        Some(None)
    }

    fn is_absent(&self) -> bool {
        self.is_none()
    }
}

impl<T: FromField> FromField for Vec<T> {
    // Were `allowances: ""` read as none, it would make an unrestricted key.
    const BLANK_IS_ABSENT: bool = false;

    fn read(field: &Field<'_>) -> Result<Self> {
        field.items()?.map(|item| T::read(&item)).collect()
    }
}

impl FromField for String {
    const BLANK_IS_ABSENT: bool = false;

    fn read(field: &Field<'_>) -> Result<Self> {
        field.text().map(Into::into)
    }
}

impl FromField for bool {
    fn read(field: &Field<'_>) -> Result<Self> {
        field.json().parse().map_err(|_| field.expected("true or false"))
    }
}

impl FromField for u64 {
    fn read(field: &Field<'_>) -> Result<Self> {
        whole_number(field.json()).ok_or_else(|| field.expected(format_args!("a whole number from 0 to {}", u64::MAX)))
    }
}

/// Reads `5`, `5.0` or `"5"`.
pub(super) fn whole_number(json: &str) -> Option<u64> {
    let digits = json.trim_matches('"');
    digits.parse().ok().or_else(|| json.parse::<Amount>().ok()?.to_whole())
}

impl FromField for Address {
    fn read(field: &Field<'_>) -> Result<Self> {
        field.text().unwrap_or_default().parse().map_err(|error| {
            let is_key = field.path().to_string().ends_with("session_key");
            field.refuse(if is_key { Reason::InvalidSessionKey } else { Reason::InvalidAddress }, error)
        })
    }
}

impl FromField for Account {
    fn read(field: &Field<'_>) -> Result<Self> {
        let complaint =
            |error| field.refuse(Reason::InvalidAddress, format_args!("{error}; or give an app session's id"));
        field.text().unwrap_or_default().parse().map_err(complaint)
    }
}

impl FromField for Digest {
    fn read(field: &Field<'_>) -> Result<Self> {
        field.text()?.to_ascii_lowercase().parse().map_err(|_| field.expected("0x and 64 hex digits"))
    }
}

impl FromField for Amount {
    fn read(field: &Field<'_>) -> Result<Self> {
        field.amount_text()?.parse().map_err(|error| {
            let complaint = match (field.asset_beside(), error) {
                (Some(asset), _) => asset.explain(error),
                (None, AmountError::TooPrecise(_)) => {
                    "it has more decimal places than its asset; see get_assets".into()
                }
                (None, _) => error.to_string(),
            };
            field.refuse(Reason::InvalidAmount, complaint)
        })
    }
}

/// Whether the asset is listed is for the check of its object to say.
impl FromField for Symbol {
    fn read(field: &Field<'_>) -> Result<Self> {
        Ok(field.text()?.into_owned().into())
    }
}

impl FromField for Signature {
    const BLANK_IS_ABSENT: bool = false;

    fn read(field: &Field<'_>) -> Result<Self> {
        field.text()?.parse().map_err(|refusal: Refusal| refusal.and(format_args!("see {}", field.path())))
    }
}

/// Reads an `expires_at` that must still lie ahead.
pub fn future_expiry(value: u64, now: Timestamp) -> Result<Timestamp> {
    let complaint = match Timestamp::from_expiry(value) {
        Some(expiry) if expiry > now => return Ok(expiry),
        Some(_) => "which has passed",
        None => "which is too far ahead",
    };
    let after = now.as_secs();
    let latest = Timestamp::MAX.as_secs();
    let hint =
        format_args!("expires_at is {value}, {complaint}; send Unix seconds later than {after}, and at most {latest}");
    Err(Refusal::invalid_params("expires_at", hint))
}
