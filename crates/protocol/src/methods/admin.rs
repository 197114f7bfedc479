use schemars::JsonSchema;

use super::{
    Allocation, HoldInfo, KeyDetails, Transaction,
    payments::{check_kept_here, check_payable, check_reference},
};
use crate::{
    Address, Amount, Result, Symbol, Timestamp,
    wire::{Object, lookalikes},
};

macro_rules! booking {
    ($name:ident) => {
        params! {
            pub struct $name {
                pub wallet: Address,
                pub asset: Symbol,
                pub amount: Amount,
                /// The same reference again books nothing more.
                pub reference: String,
            }
            check $name::check;
        }

        impl $name {
            fn check(&self, object: &Object<'_>) -> Result<()> {
                object.context().refuse_broker("wallet", self.wallet)?;
                check_payable(object, &self.asset, self.amount)?;
                check_kept_here(object, &self.asset)?;
                check_reference(object, &self.reference)
            }
        }
    };
}

booking!(AdminCredit);
booking!(AdminDebit);

params! {
    pub struct AdminRevoke {
        pub wallet: Address,
        /// If absent, every key of the wallet ends, and its plain logins too.
        pub session_key: Option<Address>,
    }
    check |_, object| {
        // An unset variable in a script must not turn one revocation into all.
        object.check_narrowing_address("session_key", &lookalikes::SESSION_KEY)
    };
}

params! {
    #[derive(Default)]
    #[non_exhaustive]
    pub struct AdminResetTime {}
}

params! {
    #[non_exhaustive]
    pub struct AdminGetWallet {
        pub wallet: Address,
    }
}

impl AdminGetWallet {
    /// Asks about `wallet`.
    pub fn new(wallet: Address) -> Self {
        Self { wallet }
    }
}

extensible! {
    #[derive(JsonSchema)]
    pub struct WalletOverview {
        pub ledger_balances: Vec<Allocation>,
        /// The live ones, newest first.
        pub session_keys: Vec<KeyDetails>,
        /// The pending ones, as payer or payee, newest first.
        pub holds: Vec<HoldInfo>,
    }
    optional {
        /// Present, and true, if there are more than `holds` has room for.
        pub more_holds: Option<bool>,
    }
}

impl TimeReset {
    /// A reset that took the time `from` one moment back `to` another.
    pub fn new(from: Timestamp, to: Timestamp) -> Self {
        Self { from, to }
    }
}

results! {
    /// The ledger's time before and after. They are equal if it was not ahead.
    #[non_exhaustive]
    pub struct TimeReset {
        pub from: Timestamp,
        pub to: Timestamp,
    }

    pub struct Booked {
        pub transaction: Transaction,
    }

    pub struct RevokedKeys {
        pub revoked: Vec<Address>,
    }
}
