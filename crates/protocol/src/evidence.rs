use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Policy, ProofMessage, Signature};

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
