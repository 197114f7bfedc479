//! What is known of a chain, as its reader reports it and the ledger records it.

mod voucher;

use alloy_primitives::U256;

pub use self::voucher::Voucher;
use crate::{Address, Digest, Timestamp};

extensible! {
    #[derive(Copy)]
    pub struct Block {
        pub number: u64,
        pub hash: Digest,
        pub time: Timestamp,
    }

    /// Where on the chain something happened.
    #[derive(Copy)]
    pub struct Origin {
        pub tx_hash: Digest,
        pub block: u64,
    }

    /// A transfer of more than nothing to the vault.
    pub struct Inflow {
        pub origin: Origin,
        pub token: Address,
        /// Counts its transaction's inflows of the token, from 0. Nodes do not agree on a log's own index.
        pub position: u32,
        pub from: Address,
        pub units: U256,
    }

    /// A voucher that the vault has paid.
    pub struct Redemption {
        pub origin: Origin,
        pub id: Digest,
        pub wallet: Address,
        pub token: Address,
        pub to: Address,
        pub units: U256,
    }

    /// What the vault has of a token at one block, and all that it has paid out until then.
    #[derive(Copy)]
    pub struct Sums {
        pub token: Address,
        pub held: U256,
        pub paid_out: U256,
    }

    /// All that happened to the vault in a run of final blocks.
    pub struct Stretch {
        pub last: Block,
        pub inflows: Vec<Inflow>,
        pub redemptions: Vec<Redemption>,
        /// At the last block.
        pub sums: Vec<Sums>,
    }

    /// What the vault's owner allows at the latest block.
    pub struct VaultState {
        pub is_paused: bool,
        pub signer: Address,
        pub caps: Vec<Cap>,
    }

    /// In the token's smallest unit.
    #[derive(Copy)]
    pub struct Cap {
        pub token: Address,
        pub daily: U256,
        pub left: U256,
    }
}

impl Stretch {
    pub fn is_idle(&self) -> bool {
        self.inflows.is_empty() && self.redemptions.is_empty()
    }

    /// Whether its inflows and redemptions explain how each of the sums `before` it has changed.
    pub fn follows(&self, before: &[Sums]) -> bool {
        before.iter().all(|before| {
            // What passes through the vault can add up to more than 256 bits, though no balance can.
            let came = self.inflows.iter().filter(|it| it.token == before.token).map(|it| it.units);
            let went = self.redemptions.iter().filter(|it| it.token == before.token).map(|it| it.units);
            let [came, went] = [came.fold(U256::ZERO, U256::wrapping_add), went.fold(U256::ZERO, U256::wrapping_add)];
            let held = before.held.wrapping_add(came).wrapping_sub(went);
            self.sums.contains(&Sums::new(before.token, held, before.paid_out.wrapping_add(went)))
        })
    }
}

/// A count of a token's smallest unit as a decimal. It can be far beyond any [`Amount`](crate::Amount).
///
/// ```
/// # use valetkey_protocol::{U256, chain::format_units};
/// assert_eq!([0, 50, 1_500_000].map(|units| format_units(U256::from(units), 6)), ["0", "0.00005", "1.5"]);
/// assert_eq!(format_units(U256::from(100), 0), "100");
/// ```
pub fn format_units(units: U256, decimals: u8) -> String {
    let places = usize::from(decimals);
    let digits = format!("{:0>width$}", units.to_string(), width = places + 1);
    let (whole, fraction) = digits.split_at(digits.len() - places);
    format!("{whole}.{fraction}").trim_end_matches('0').trim_end_matches('.').to_owned()
}
