use alloy_primitives::{eip191_hash_message, keccak256};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Address, Digest, Policy, ProofMessage, PublicKey, Signature, SignedNonce};

/// What authorised a change, kept so that anyone can check it again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Evidence {
    /// The `req` array of a NitroRPC request, byte for byte.
    Nitro {
        text: String,
        signatures: Vec<Signature>,
    },
    Proof {
        message: ProofMessage,
        signatures: Vec<Signature>,
    },
    Policy {
        policy: Policy,
        challenge: Uuid,
        signature: Signature,
    },
    Nonce {
        public_key: String,
        nonce: Uuid,
        signature: Signature,
    },
    /// The params of an admin call.
    Operator {
        params: String,
    },
    /// Time ran out for something.
    Clock,
}

impl Evidence {
    /// Whether `signer`, who is known to have signed, did so with a kind of key that no chain accepts.
    pub fn is_unfit_for_chains(&self, signer: Address) -> bool {
        let names = |signature: &Signature| signature.signer_unfit_for_chains() == Some(signer);
        match self {
            Self::Nitro { signatures, .. } | Self::Proof { signatures, .. } => signatures.iter().any(names),
            Self::Policy { signature, .. } => names(signature),
            Self::Nonce { public_key, .. } => public_key.parse().is_ok_and(|key: PublicKey| !key.is_fit_for_chains()),
            Self::Operator { .. } | Self::Clock => false,
        }
    }

    /// Checks the signatures again, and says whether `signer` made one of them.
    pub fn is_signed_by(&self, signer: Address, broker: Address) -> bool {
        let any_over =
            |signatures: &[Signature], digest: Digest| signatures.iter().any(|it| it.signer(&digest) == Ok(signer));
        match self {
            Self::Nitro { text, signatures } => {
                any_over(signatures, keccak256(text)) || any_over(signatures, eip191_hash_message(text))
            }
            Self::Proof { message, signatures } => any_over(signatures, message.digest(broker)),
            Self::Policy { policy, challenge, signature } => {
                signature.signer(&policy.digest(&challenge.to_string())) == Ok(signer)
            }
            Self::Nonce { public_key, nonce, signature } => {
                let signed = public_key.parse().and_then(|key| SignedNonce::verify(key, *nonce, signature.clone()));
                signed.is_ok_and(|signed| signed.signer() == signer)
            }
            Self::Operator { .. } | Self::Clock => false,
        }
    }
}

impl SignedNonce {
    /// What the journal keeps of this login.
    pub fn evidence(&self) -> Evidence {
        Evidence::Nonce { public_key: self.key.to_string(), nonce: self.nonce, signature: self.signature.clone() }
    }
}
