use serde_json::json;
use uuid::Uuid;

use crate::{Attestation, ContractClaim, Digest, Evidence, Policy, Reason, Result, Signature};

/// A policy that its wallet has signed.
#[derive(Clone, Debug)]
pub struct SignedPolicy {
    policy: Policy,
    challenge: Uuid,
    signature: Signature,
    digest: Digest,
    attestation: Option<Attestation>,
}

impl Policy {
    /// Checks offline that the wallet signed this policy with `challenge`.
    pub fn verify(self, challenge: Uuid, signature: Signature) -> Result<SignedPolicy> {
        let digest = self.digest(&challenge.to_string());
        let refusal = match signature.signer(&digest) {
            Ok(signer) if signer == self.wallet => {
                return Ok(SignedPolicy { policy: self, challenge, signature, digest, attestation: None });
            }
            Ok(signer) if signer == self.session_key => Reason::InvalidSignature
                .because(format_args!("the session key signed, but wallet {} must", self.wallet)),
            Ok(_) => Reason::InvalidSignature.because(format_args!("wallet {} must sign", self.wallet)),
            Err(malformed) => malformed,
        };
        let domain = json!({ "name": self.application });
        Err(refusal.with_message_to_sign(
            format_args!(
                "the EIP-712 Policy in the domain {domain}, with every value as auth_request had it, and with \
                 EIP712Domain among the types for eth_signTypedData_v4"
            ),
            digest,
        ))
    }

    /// Takes `signature` for a contract wallet's.
    pub fn contract_claim(self, challenge: Uuid, signature: Signature) -> ContractClaim<SignedPolicy> {
        let wallet = self.wallet;
        let digest = self.digest(&challenge.to_string());
        let signed = SignedPolicy { policy: self, challenge, signature: signature.clone(), digest, attestation: None };
        ContractClaim::new(wallet, digest, signature, signed, |signed, it| signed.attestation = Some(it))
    }
}

impl SignedPolicy {
    /// What the wallet signed.
    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    /// The EIP-712 hash that it signed, with the challenge in it.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// `None` if the signature was checked offline.
    pub fn attestation(&self) -> Option<Attestation> {
        self.attestation
    }

    /// What the journal keeps of this grant.
    pub fn evidence(&self) -> Evidence {
        Evidence::Policy { policy: self.policy.clone(), challenge: self.challenge, signature: self.signature.clone() }
    }
}
