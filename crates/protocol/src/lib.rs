//! What a valetkey broker and its clients share: amounts, policies, signatures, methods and refusals.
//!
//! Nothing here does I/O or needs a runtime, and no input makes it panic. [`Signed`], [`SignedPolicy`] and
//! [`Operator`] can only be had by passing a check, and the ledger accepts nothing else.

#[macro_use]
mod macros;

mod account;
mod address;
mod amount;
mod asset;
mod clock;
mod evidence;
mod limit;
mod limits;
pub mod methods;
mod nonce;
mod operator;
mod policy;
mod proof;
mod refusal;
mod schema;
mod scope;
mod signature;
mod signed;
mod time;
pub mod wire;

pub use account::Account;
pub use address::{Address, AddressError};
pub use alloy_primitives::B256 as Digest;
pub use amount::{Amount, AmountError};
pub use asset::{Asset, Bookkeeper, Symbol};
pub use clock::{Clock, ManualClock, SystemClock};
pub use evidence::Evidence;
pub use limit::{Limit, LimitError, Period};
pub use limits::{IpRange, Limits};
pub use nonce::{NonceLogin, SignedNonce, login_message};
pub use operator::{AdminToken, Operator};
pub use policy::{Allowance, Policy, ROOT_APPLICATION, SignedPolicy, Terms};
pub use proof::{Proof, ProofMessage};
pub use refusal::{Details, Reason, Refusal, Result, excerpt};
pub use scope::{Operation, Scope};
pub use signature::{Ed25519Key, Group, GroupSigner, KeyError, PublicKey, SecretKey, Sign, SignText, Signature};
pub use signed::{Signatory, Signatures, Signed};
pub use time::Timestamp;
