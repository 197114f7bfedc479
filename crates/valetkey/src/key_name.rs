//! Naming a session key by its address, or by what its owner calls it.

use std::{fmt::Write, str::FromStr};

use anyhow::{Result, bail};
use valetkey_protocol::{Address, AddressError, methods::KeyDetails};

use crate::display::printable;

#[derive(Clone)]
pub(crate) enum KeyName {
    Address(Address),
    /// `APPLICATION`, or `APPLICATION/NAME` for a sub-key. A bot chooses that name, so it is never taken alone.
    Name(String),
}

impl FromStr for KeyName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse::<Address>() {
            Ok(address) => Ok(Self::Address(address)),
            Err(error) if text.is_empty() || (text.starts_with("0x") && is_long_hex(text)) => Err(error.to_string()),
            Err(_) => Ok(Self::Name(text.to_owned())),
        }
    }
}

/// It may be a damaged address or a secret key, which must not be repeated. It may also be an application's name.
fn is_long_hex(text: &str) -> bool {
    text.len() >= 32 && text.chars().filter(|it| !it.is_ascii_hexdigit()).count() <= 4 && !text.contains(['-', '/'])
}

impl KeyName {
    pub(crate) fn fits(&self, details: &KeyDetails) -> bool {
        match self {
            Self::Address(address) => details.key.session_key == *address,
            Self::Name(name) => details.full_name() == *name,
        }
    }

    pub(crate) fn address_among(&self, live_keys: &[KeyDetails]) -> Result<Address> {
        match self {
            Self::Address(address) => Ok(*address),
            Self::Name(_) => Ok(self.pick(live_keys, "live key")?.key.session_key),
        }
    }

    /// The one that it fits. `kind` says what `keys` are, such as "live key".
    pub(crate) fn pick<'a>(&self, keys: &'a [KeyDetails], kind: &str) -> Result<&'a KeyDetails> {
        let mut fitting: Vec<_> = keys.iter().filter(|it| self.fits(it)).collect();
        fitting.sort_by_key(|it| it.parent.is_some());
        match (fitting.as_slice(), self) {
            (&[only, ..], Self::Address(_)) | (&[only], _) => Ok(only),
            ([], Self::Address(address)) => bail!("the wallet has no {kind} {address}"),
            ([], Self::Name(name)) if is_long_hex(name) => {
                bail!("the wallet has no {kind} of that name, and {}", AddressError::Malformed)
            }
            ([], Self::Name(name)) => bail!("the wallet has no {kind} named {name:?}; see `valetkey keys --all`"),
            (several, Self::Name(name)) => {
                let mut list = String::new();
                for it in several {
                    write!(list, "\n  {}  {}  {}", it.key.session_key, it.key.status, printable(&it.full_name()))?;
                    if let Some(parent) = keys.iter().find(|above| Some(above.key.session_key) == it.parent) {
                        write!(list, ", below {}", printable(&parent.full_name()))?;
                    }
                }
                bail!("{name:?} fits {} keys; name one by its address:{list}", several.len())
            }
        }
    }
}
