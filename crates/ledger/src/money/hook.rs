//! What an embedder's own rules are shown of a debit.

use std::collections::BTreeMap;

use valetkey_protocol::{Account, Address, Amount, Result, Symbol, Timestamp};

/// A rule of an embedder's own, on top of the broker's.
pub trait LedgerHook: Send + Sync + 'static {
    /// Sees each debit that the ledger would accept, and may refuse the whole request.
    ///
    /// It runs on the one writer, so it must be quick. Being asked does not mean that the debit happens: another
    /// hook may refuse it, or the write may fail. On PostgreSQL it is asked again if its broker loses its turn.
    fn check(&self, debit: &Debit) -> Result<()>;
}

/// Money about to leave a wallet, or a loss that one of its keys is voting for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Debit {
    /// `transfer` also for an approved payment, for a refund, and for each payee of a batch.
    pub method: &'static str,
    pub wallet: Address,
    pub spender: Spender,
    /// If the spender is a sub-key: the present addresses of the keys above it, its parent first.
    pub ancestors: Vec<Address>,
    pub to: Account,
    /// The other wallets that can come to own the money: a payee, or an app session's participants.
    pub recipients: Vec<Address>,
    /// The request's total in each asset.
    pub amounts: BTreeMap<Symbol, Amount>,
    pub at: Timestamp,
    /// The part of `amounts` that goes to `to`. It is less only in a batch, where a hook is asked once for each payee. So
    /// a hook that keeps a running total should add this.
    pub share: BTreeMap<Symbol, Amount>,
    /// The method that was called, such as `transfer_batch` or `approve_payment`.
    pub called: &'static str,
}

/// Who authorised a debit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spender {
    Operator,
    Wallet,
    SessionKey { address: Address, application: String },
}
