//! Logging in by signing a nonce from the broker, for clients with no good clock.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Address, PublicKey, Refusal, Result, Signature};

/// The text to sign for `nonce`.
pub fn login_message(nonce: &str) -> String {
    format!("login:{nonce}")
}

/// The body of `POST /auth/login`. The query of a WebSocket URL has the same under shorter names.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[expect(missing_debug_implementations, reason = "it is a credential")]
pub struct NonceLogin {
    #[serde(alias = "pubkey")]
    pub public_key: String,
    pub nonce: String,
    #[serde(alias = "sig")]
    pub signature: String,
    /// Given if the signer is one of this wallet's session keys.
    pub wallet: Option<String>,
}

/// A nonce that a key has signed.
#[derive(Clone, Debug)]
pub struct SignedNonce {
    pub(super) key: PublicKey,
    pub(super) nonce: Uuid,
    pub(super) signature: Signature,
}

impl NonceLogin {
    /// The key, its signature, and the wallet that it means to log in as.
    pub fn parse(&self) -> Result<(PublicKey, Signature, Address)> {
        let key: PublicKey = self.public_key.parse()?;
        if self.nonce.is_empty() {
            return Err(Refusal::invalid_params("nonce", "nonce is missing; get one from /auth/nonce"));
        }
        let wallet = self.wallet.as_deref().filter(|wallet| !wallet.is_empty()).map(str::parse).transpose();
        let wallet = wallet.map_err(|error| Refusal::invalid_params("wallet", format_args!("wallet: {error}")))?;
        Ok((key, key.read_signature(&self.signature)?, wallet.unwrap_or_else(|| key.address())))
    }
}

impl SignedNonce {
    /// Checks that `key` signed the [`login_message`] of `nonce`. A secp256k1 key may sign the bare nonce instead.
    pub fn verify(key: PublicKey, nonce: Uuid, signature: Signature) -> Result<Self> {
        let bare = nonce.to_string();
        key.verify_text(&login_message(&bare), &signature).or_else(|refusal| match key {
            PublicKey::Secp256k1(_) => key.verify_text(&bare, &signature).or(Err(refusal)),
            PublicKey::Ed25519(_) => Err(refusal),
        })?;
        Ok(Self { key, nonce, signature })
    }

    /// The address of the key that signed.
    pub fn signer(&self) -> Address {
        self.key.address()
    }

    /// The nonce that it signed.
    pub fn nonce(&self) -> Uuid {
        self.nonce
    }
}
