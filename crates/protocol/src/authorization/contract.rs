//! Signatures that only a chain can check: those of contract wallets, by ERC-1271 and ERC-6492.

use serde::{Deserialize, Serialize};

use crate::{Address, Digest, Signature};

/// A node's word that a contract wallet accepted a signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attestation {
    pub wallet: Address,
    pub block: u64,
}

/// A request whose signature may be a contract wallet's. It authorises nothing until it is confirmed.
#[derive(Debug)]
#[non_exhaustive]
pub struct ContractClaim<T> {
    wallet: Address,
    digest: Digest,
    signature: Signature,
    request: T,
    attest: fn(&mut T, Attestation),
}

impl<T> ContractClaim<T> {
    pub(crate) fn new(
        wallet: Address,
        digest: Digest,
        signature: Signature,
        request: T,
        attest: fn(&mut T, Attestation),
    ) -> Self {
        Self { wallet, digest, signature, request, attest }
    }

    /// The contract that must accept the signature.
    pub fn wallet(&self) -> Address {
        self.wallet
    }

    /// What the contract must be asked about.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// The bytes to hand to the contract.
    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    /// Whose the signature is if it is read as a key's.
    pub fn offline_signer(&self) -> Option<Address> {
        self.signature.signer(&self.digest).ok()
    }

    /// This checks nothing. Call it only if the wallet's contract, at `block`, has accepted the signature of the digest.
    pub fn confirm(mut self, block: u64) -> T {
        (self.attest)(&mut self.request, Attestation { wallet: self.wallet, block });
        self.request
    }
}
