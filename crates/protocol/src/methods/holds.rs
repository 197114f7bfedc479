use super::payments::{check_payable, check_positive, check_reference};
use crate::{
    Address, Amount, Result, Symbol, Timestamp,
    wire::{Object, lookalikes},
};

params! {
    pub struct CreateHold {
        pub payee: Address,
        pub asset: Symbol,
        pub amount: Amount,
        /// The same reference again reserves nothing more, and gives the hold as it is now.
        pub reference: String,
        /// Unix seconds.
        pub expires_at: u64,
    }
    check CreateHold::check;
}

impl CreateHold {
    /// Reserves `amount` for `payee` until `expires_at`.
    pub fn new(payee: Address, amount: impl Into<Amount>, asset: &str, reference: &str, expires_at: Timestamp) -> Self {
        Self {
            payee,
            asset: asset.into(),
            amount: amount.into(),
            reference: reference.to_owned(),
            expires_at: expires_at.as_secs(),
        }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        object.context().refuse_broker("payee", self.payee)?;
        check_payable(object, &self.asset, self.amount)?;
        check_reference(object, &self.reference)
    }
}

params! {
    pub struct SettleHold {
        pub hold_id: u64,
        /// Up to the amount held. The rest returns to the payer.
        pub amount: Amount,
    }
    check |it: &SettleHold, object| check_positive(object, it.amount);
}

params! {
    pub struct ReleaseHold {
        pub hold_id: u64,
    }
    check |_, object| lookalikes::PART_OF_A_HOLD.refuse_in(object);
}

params! {
    pub struct AdminReleaseHold {
        pub hold_id: u64,
    }
    check |_, object| lookalikes::PART_OF_A_HOLD.refuse_in(object);
}

paged! {
    /// The params of `get_holds`.
    #[non_exhaustive]
    pub struct FindHolds {
        /// Only this hold, and only if the wallet is its payer or its payee.
        pub id: Option<u64>,
        pub status: Option<HoldStatus>,
    }
}

impl FindHolds {
    /// Asks for one hold.
    pub fn with_id(id: u64) -> Self {
        Self { id: Some(id), ..Self::default() }
    }
}

paged! {
    /// The params of `get_holds` for a list. [`FindHolds`] can also ask for one hold.
    pub struct GetHolds {
        pub status: Option<HoldStatus>,
    }
}

impl From<&GetHolds> for FindHolds {
    fn from(&GetHolds { status, limit, offset, sort }: &GetHolds) -> Self {
        Self { id: None, status, limit, offset, sort }
    }
}

keywords! {
    pub enum HoldStatus {
        Pending = "pending",
        Settled = "settled",
        Released = "released",
        Expired = "expired",
    }
}

results! {
    pub struct HoldInfo {
        pub id: u64,
        pub payer: Address,
        pub payee: Address,
        /// Absent if the payer's own signature made it.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub session_key: Option<Address>,
        pub asset: Symbol,
        pub amount: Amount,
        pub settled: Amount,
        pub status: HoldStatus,
        pub reference: String,
        pub expires_at: Timestamp,
        pub created_at: Timestamp,
    }

    pub struct Held {
        pub hold: HoldInfo,
    }

    pub struct Holds {
        pub holds: Vec<HoldInfo>,
    }
}
