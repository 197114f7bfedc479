//! What a valetkey broker and its clients share: amounts, policies, signatures, methods and refusals.
//!
//! Nothing here does I/O or needs a runtime, and no input makes it panic. [`Signed`], [`SignedPolicy`] and
//! [`Operator`] can only be had by passing a check, and the ledger accepts nothing else. One check needs a
//! node, and so is left to the caller: see [`ContractClaim`].

// A new kind of key, say, must not slip through a match unjudged.
#![warn(clippy::wildcard_enum_match_arm)]

#[macro_use]
mod macros;

mod authorization;
pub mod chain;
mod compat;
#[doc(hidden)]
pub mod internal;
pub mod methods;
mod money;
mod policy;
mod refusal;
mod signature;
mod time;
pub mod wire;

pub use alloy_primitives::{B256 as Digest, U256};
pub use authorization::{
    AdminToken, Attempt, Attempted, Attestation, ContractClaim, Evidence, NonceLogin, Operator, Proof, ProofMessage,
    Signatory, Signatures, Signed, SignedNonce, ValidUntil, login_message,
};
pub use money::{Account, Amount, AmountError, Asset, Bookkeeper, Change, Symbol};
pub use policy::{
    Allowance, Limit, LimitError, Operation, Period, Policy, Power, ROOT_APPLICATION, Scope, SignedPolicy, Terms,
};
pub use refusal::{Details, Reason, Refusal, Result, excerpt};
pub use signature::{
    Address, AddressError, Ed25519Key, Group, GroupSigner, KeyError, PublicKey, SecretKey, Sign, SignText, Signature,
};
pub use time::{Clock, ManualClock, SystemClock, Timestamp};
pub use wire::bounds::{IpRange, Limits};
