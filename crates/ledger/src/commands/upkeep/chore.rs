use valetkey_protocol::{Address, Evidence, Result};

use super::{Expire, ExpireApproval};
use crate::{Command, Names, commands::keys::orders, draft::Draft, records::Key};

/// A piece of upkeep for one wallet. It does nothing once it has been done.
#[derive(Clone, Copy, Debug)]
pub enum Chore {
    Expire(Expire),
    ExpireApproval(u64),
    /// One step of the wallet's [orders](crate::records::KeyOrders).
    CarryOutOrders(Address),
}

impl Command for Chore {
    /// How much is left, if the chore has to be done again.
    type Output = Option<usize>;

    fn method(&self) -> &'static str {
        match self {
            Self::Expire(expiry) => expiry.method(),
            Self::ExpireApproval(id) => ExpireApproval(*id).method(),
            Self::CarryOutOrders(_) => "carry_out_orders",
        }
    }

    fn evidence(&self) -> Evidence {
        Evidence::Clock
    }

    fn names(&self, names: &mut Names) {
        match self {
            Self::Expire(expiry) => expiry.names(names),
            Self::ExpireApproval(id) => ExpireApproval(*id).names(names),
            Self::CarryOutOrders(wallet) => names.records.push(Key::KeyOrders(*wallet)),
        }
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<Option<usize>> {
        match self {
            Self::Expire(expiry) => expiry.decide(draft).map(|()| None),
            Self::ExpireApproval(id) => ExpireApproval(*id).decide(draft).map(|()| None),
            Self::CarryOutOrders(wallet) => Ok(Some(orders::carry_on(draft, *wallet)?).filter(|left| *left > 0)),
        }
    }
}
