//! What a caller shows in order to act, and the evidence that the journal keeps of it.

mod contract;
mod evidence;
mod nonce;
mod operator;
mod proof;
mod request;
pub(crate) mod valid_until;

pub use self::{
    contract::{Attestation, ContractClaim},
    evidence::Evidence,
    nonce::{NonceLogin, SignedNonce, login_message},
    operator::{AdminToken, Operator},
    proof::{Proof, ProofMessage},
    request::{Signatory, Signatures, Signed},
    valid_until::ValidUntil,
};
