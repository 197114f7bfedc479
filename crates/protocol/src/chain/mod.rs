//! What is known of a chain, as its reader reports it and the ledger records it.

mod voucher;

use std::{ops::RangeInclusive, time::Duration};

use alloy_primitives::{U256, U512};

pub use self::voucher::Voucher;
use crate::{Address, Digest, Timestamp};

const SECONDS_OF_A_DAY: U256 = U256::from_limbs([86_400, 0, 0, 0]);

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

    /// A fall in the vault's balance that no log shows, as when a token's issuer destroys it.
    #[derive(Copy)]
    pub struct Shortfall {
        pub token: Address,
        /// The first block that it may have happened in. It is `block`, unless the node had pruned the state before that.
        pub earliest: u64,
        pub block: u64,
        pub units: U256,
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
    /// Whether nothing entered or left the vault in these blocks.
    pub fn is_idle(&self) -> bool {
        self.inflows.is_empty() && self.redemptions.is_empty()
    }

    /// Whether its inflows and redemptions explain how each of the sums `before` it has changed.
    pub fn follows(&self, before: &[Sums]) -> bool {
        before.iter().all(|before| self.sums.contains(&before.after(&self.inflows, &self.redemptions)))
    }
}

// What passes through the vault can add up to more than 256 bits, though no balance can. So these sums wrap.
impl Sums {
    /// What they become by those of these events that are in their token.
    pub fn after(self, inflows: &[Inflow], redemptions: &[Redemption]) -> Self {
        let came = total(inflows.iter().filter(|it| it.token == self.token).map(|it| it.units));
        let went = total(redemptions.iter().filter(|it| it.token == self.token).map(|it| it.units));
        Self::new(self.token, self.held.wrapping_add(came).wrapping_sub(went), self.paid_out.wrapping_add(went))
    }

    /// What they become by those of `shortfalls` that are in their token and in `blocks`.
    pub fn less(self, shortfalls: &[Shortfall], blocks: &RangeInclusive<u64>) -> Self {
        let own = shortfalls.iter().filter(|it| it.token == self.token && blocks.contains(&it.block));
        Self { held: self.held.wrapping_sub(total(own.map(|it| it.units))), ..self }
    }
}

fn total(units: impl Iterator<Item = U256>) -> U256 {
    units.fold(U256::ZERO, U256::wrapping_add)
}

impl Cap {
    /// The most that the vault can pay at once after `span`, if it pays nothing else meanwhile.
    pub fn left_after(&self, span: Duration) -> U256 {
        let seconds = U256::from(span.as_secs()).min(SECONDS_OF_A_DAY);
        // In two parts, since a cap may be as large as a number can be.
        let (per_second, rest) = self.daily.div_rem(SECONDS_OF_A_DAY);
        self.left.saturating_add(per_second * seconds + rest * seconds / SECONDS_OF_A_DAY).min(self.daily)
    }

    /// How long it takes until the vault can pay `units`. `None` if that is more than it ever pays at once.
    ///
    /// ```
    /// # use valetkey_protocol::{Address, U256, chain::Cap};
    /// let cap = Cap::new(Address::ZERO, U256::from(480), U256::from(320));
    /// let hours = [320, 400, 481].map(|units| cap.wait_for(U256::from(units)).map(|wait| wait.as_secs() / 3600));
    /// assert_eq!(hours, [Some(0), Some(4), None]);
    /// ```
    pub fn wait_for(&self, units: U256) -> Option<Duration> {
        if units > self.daily {
            return None;
        }
        let lacking = units.saturating_sub(self.left);
        let scaled = lacking.widening_mul::<256, 4, 512, 8>(SECONDS_OF_A_DAY);
        Some(Duration::from_secs(scaled.div_ceil(U512::from(self.daily.max(U256::ONE))).to()))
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
