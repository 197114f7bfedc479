//! The flags that set a key's terms.

use std::time::Duration;

use clap::Args;
use valetkey_protocol::{Address, Clock, Power, SystemClock, Timestamp};

use crate::values::{moment, operation, owned_address, power, span};

#[derive(Args)]
pub(super) struct Rights {
    /// Let funds go only to this address; repeat it for several
    #[arg(long, value_name = "ADDRESS", value_parser = owned_address)]
    to: Vec<Address>,
    /// The operations to allow, such as transfer,hold [default: all that spend]
    #[arg(long, value_name = "OPERATIONS", value_delimiter = ',', value_parser = operation)]
    scope: Vec<String>,
    /// Powers that no key has otherwise: ask, delegate, withdraw, pause or refund
    #[arg(long, value_name = "POWERS", value_delimiter = ',', value_parser = power)]
    may: Vec<Power>,
}

impl Rights {
    pub(super) fn scope(&self) -> String {
        let powers = self.may.iter().map(|it| format!("may:{it}"));
        let recipients = self.to.iter().map(|it| format!("to:{it}"));
        self.scope.iter().cloned().chain(powers).chain(recipients).collect::<Vec<_>>().join(",")
    }
}

#[derive(Args)]
pub(super) struct Expiry {
    /// Such as 90m, 12h or 30d from now [default: 1d]
    #[arg(long, value_name = "SPAN", value_parser = span)]
    expires_in: Option<Duration>,
    /// Such as 2027-01-31 (its start, in UTC), 2027-01-31T18:00:00+01:00, or Unix seconds
    #[arg(long, value_name = "TIME", value_parser = moment, conflicts_with = "expires_in")]
    expires_at: Option<Timestamp>,
}

impl Expiry {
    pub(super) fn given(&self) -> Option<Timestamp> {
        self.expires_at.or(self.expires_in.map(|span| SystemClock.now().plus(span)))
    }

    pub(super) fn or_in_a_day(&self) -> Timestamp {
        self.given().unwrap_or_else(|| SystemClock.now().plus(Duration::from_hours(24)))
    }
}
