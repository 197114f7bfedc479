//! The EIP-712 proof that signs a JSON-RPC call.

use std::cell::Cell;

use alloy_primitives::keccak256;
use alloy_sol_types::{SolStruct, eip712_domain};
use serde::{Deserialize, Serialize};

use super::{Attempt, valid_until::VALID_UNTIL};
use crate::{
    Address, Digest, Limits, Reason, Refusal, Result, Sign, Signature, Timestamp,
    methods::Method,
    wire::{Object, canonical_params},
};

alloy_sol_types::sol! {
    struct Request { address wallet; string method; string params; uint64 timestamp; string nonce; }
}

params! {
    /// The `proof` member of a signed call's params.
    pub struct Proof {
        pub wallet: Address,
        /// Unix milliseconds.
        pub timestamp: u64,
        pub nonce: String,
        pub signatures: Vec<Signature>,
    }
    check Proof::check;
}

impl Proof {
    fn check(&self, object: &Object<'_>) -> Result<()> {
        object.context().refuse_broker("proof.wallet", self.wallet)?;
        if object.has(VALID_UNTIL) {
            let hint = "valid_until is not signed inside proof; make it a param, beside proof";
            return Err(Refusal::invalid_params("proof.valid_until", hint));
        }
        object.at_most("nonce", self.nonce.len(), Limits::NONCE_BYTES, "bytes")
    }
}

/// The `proof` member, read: what was signed, and what travels beside that.
pub(crate) struct ReadProof {
    pub(crate) message: ProofMessage,
    pub(crate) signatures: Vec<Signature>,
    pub(crate) valid_until: Option<Timestamp>,
    pub(crate) attempt: Option<Attempt>,
}

/// What each signature of a [`Proof`] is over.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProofMessage {
    pub wallet: Address,
    pub method: String,
    /// The RFC 8785 text of the params, without `proof`.
    pub params: String,
    pub timestamp: u64,
    pub nonce: String,
}

impl ProofMessage {
    /// The message for a call on behalf of `wallet`, with a fresh nonce.
    pub fn new<M: Method>(params: &M, wallet: Address, now: Timestamp) -> Result<Self> {
        let params = serde_json::to_string(params).map_err(|error| Reason::InvalidParams.because(error))?;
        let method = M::NAME.to_owned();
        let nonce = uuid::Uuid::new_v4().simple().to_string();
        Ok(Self { wallet, method, params: canonical_params(&params)?, timestamp: now.as_millis(), nonce })
    }

    /// The EIP-712 hash that is signed. It is good only at the broker with this address.
    pub fn digest(&self, broker: Address) -> Digest {
        let Self { wallet, method, params, timestamp, nonce } = self.clone();
        let request = Request { wallet: wallet.0, method, params, timestamp, nonce }.eip712_hash_struct();
        keccak256([&[0x19, 0x01][..], &domain_separator(broker)[..], &request[..]].concat())
    }

    /// Has each of `signers` sign the message for `broker`.
    pub fn sign(self, broker: Address, signers: &[&dyn Sign]) -> Proof {
        let digest = self.digest(broker);
        let signatures = signers.iter().map(|signer| signer.sign(&digest)).collect();
        Proof { wallet: self.wallet, timestamp: self.timestamp, nonce: self.nonce, signatures }
    }
}

/// It takes longer to hash than a request does, and a thread seldom deals with a second broker.
fn domain_separator(broker: Address) -> Digest {
    thread_local!(static LATEST: Cell<Option<(Address, Digest)>> = const { Cell::new(None) });
    let hash = || eip712_domain! { name: "valetkey", version: "1", verifying_contract: broker.0, }.separator();
    let separator = LATEST.get().filter(|(known, _)| *known == broker).map_or_else(hash, |(_, separator)| separator);
    LATEST.set(Some((broker, separator)));
    separator
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digest_is_that_of_eip_712_for_whichever_broker_is_named() {
        let (wallet, [method, params, nonce]) = (Address::from([1; 20]), ["ping", "{}", "n"].map(String::from));
        let message =
            ProofMessage { wallet, method: method.clone(), params: params.clone(), timestamp: 5, nonce: nonce.clone() };
        let request = Request { wallet: wallet.0, method, params, timestamp: 5, nonce };
        for broker in [2, 2, 3, 2].map(|byte| Address::from([byte; 20])) {
            let domain = eip712_domain! { name: "valetkey", version: "1", verifying_contract: broker.0, };
            assert_eq!(message.digest(broker), request.eip712_signing_hash(&domain));
        }
    }
}
