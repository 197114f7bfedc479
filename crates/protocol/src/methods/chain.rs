//! The chain and the vault: how they stand, and withdrawing.

use alloy_primitives::Bytes;
use schemars::JsonSchema;

use super::payments::{check_payable, check_reference};
use crate::{Address, Amount, Digest, Result, Symbol, Timestamp, wire::Object};

params! {
    #[derive(Default)]
    #[non_exhaustive]
    pub struct GetChain {}
}

params! {
    #[non_exhaustive]
    pub struct Withdraw {
        pub asset: Symbol,
        pub amount: Amount,
        /// An address on the chain.
        pub to: Address,
        /// The same reference again takes nothing more, and gives the withdrawal as it is now.
        pub reference: String,
    }
    check Withdraw::check;
}

impl Withdraw {
    /// Withdraws `amount` to the address `to` on the chain.
    pub fn new(to: Address, amount: impl Into<Amount>, asset: &str, reference: &str) -> Self {
        Self { asset: asset.into(), amount: amount.into(), to, reference: reference.to_owned() }
    }

    fn check(&self, object: &Object<'_>) -> Result<()> {
        check_payable(object, &self.asset, self.amount)?;
        check_reference(object, &self.reference)
    }
}

paged! {
    #[non_exhaustive]
    pub struct GetWithdrawals {
        pub status: Option<WithdrawalStatus>,
    }
}

params! {
    #[non_exhaustive]
    pub struct AdminRescan {
        /// From `start_block` to one past the last block recorded.
        pub from_block: u64,
    }
}

impl AdminRescan {
    /// Reads the chain again from this block.
    pub fn new(from_block: u64) -> Self {
        Self { from_block }
    }
}

params! {
    #[non_exhaustive]
    pub struct AdminAcceptShortfall {
        pub asset: Symbol,
        /// As the broker's log names it.
        pub block: u64,
        pub amount: Amount,
    }
}

impl AdminAcceptShortfall {
    /// Accepts that the vault's balance of `asset` fell by `amount` in `block`, with no log.
    pub fn new(asset: &str, block: u64, amount: impl Into<Amount>) -> Self {
        Self { asset: asset.into(), block, amount: amount.into() }
    }
}

keywords! {
    #[non_exhaustive]
    pub enum ChainStatus {
        Ok = "ok",
        /// The node is away or has stalled, or the broker has blocks left to read.
        Behind = "behind",
        /// Nothing is deposited or withdrawn until the operator has looked, and called `admin_rescan`.
        Stopped = "stopped",
    }
}

keywords! {
    #[non_exhaustive]
    pub enum WithdrawalStatus {
        Pending = "pending",
        Paid = "paid",
        /// Its voucher was not redeemed in time, and the amount is back in the wallet.
        Lapsed = "lapsed",
    }
}

extensible! {
    #[derive(JsonSchema)]
    pub struct ChainInfo {
        pub chain_id: u64,
        pub status: ChainStatus,
        pub assets: Vec<Reserves>,
    }
    optional {
        pub vault: Option<Address>,
        /// The last block recorded.
        pub block: Option<u64>,
    }

    /// How well the vault backs one asset.
    #[derive(JsonSchema)]
    pub struct Reserves {
        pub asset: Symbol,
        pub token: Address,
        pub decimals: u8,
        /// All that the ledger's accounts hold, pending withdrawals included.
        pub owed: Amount,
        /// What the vault had at the last block recorded. It is a decimal, and may be larger than any amount.
        pub held: String,
    }

    #[derive(JsonSchema)]
    pub struct WithdrawalInfo {
        pub id: u64,
        pub wallet: Address,
        pub to: Address,
        pub asset: Symbol,
        pub amount: Amount,
        pub reference: String,
        pub status: WithdrawalStatus,
        /// The time of the last block that may redeem its voucher.
        pub deadline: Timestamp,
        pub created_at: Timestamp,
    }
    optional {
        /// Absent if the wallet's own signature made it.
        pub session_key: Option<Address>,
        /// While it is pending: what makes the vault pay. Anyone may send it.
        pub transaction: Option<ChainTransaction>,
        /// Once it is paid.
        pub tx_hash: Option<Digest>,
    }

    /// A call to send to a chain.
    #[derive(JsonSchema)]
    pub struct ChainTransaction {
        pub chain_id: u64,
        pub to: Address,
        #[schemars(with = "String")]
        pub data: Bytes,
    }

    #[derive(JsonSchema)]
    pub struct WithdrawalUpdate {
        pub withdrawal: WithdrawalInfo,
    }

    #[derive(JsonSchema)]
    pub struct Withdrawals {
        pub withdrawals: Vec<WithdrawalInfo>,
    }

    #[derive(JsonSchema)]
    pub struct AcceptedShortfall {
        pub asset: Symbol,
        pub block: u64,
        pub amount: Amount,
    }

    #[derive(JsonSchema)]
    pub struct Rescanning {
        /// Where the reading begins. It is earlier than was asked if earlier blocks may have been replaced.
        pub from_block: u64,
    }
}

impl Reserves {
    /// Whether more is owed than held, so that nobody can withdraw.
    pub fn is_short(&self) -> bool {
        // One that is too large to read covers anything.
        self.held.parse::<Amount>().is_ok_and(|held| held < self.owed)
    }
}
