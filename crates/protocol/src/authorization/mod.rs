//! What a caller shows in order to act, and the evidence that the journal keeps of it.

mod attempt;
mod contract;
mod evidence;
mod nonce;
mod operator;
mod proof;
mod request;
pub(crate) mod valid_until;

pub(crate) use self::proof::ReadProof;
pub use self::{
    attempt::{Attempt, Attempted},
    contract::{Attestation, ContractClaim},
    evidence::Evidence,
    nonce::{NonceLogin, SignedNonce, login_message},
    operator::{AdminToken, Operator},
    proof::{Proof, ProofMessage},
    request::{Signatory, Signatures, Signed},
    valid_until::ValidUntil,
};
