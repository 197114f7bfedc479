//! When a node's word for a signature counts.

use valetkey_protocol::{Address, Attestation, Reason, Result};

use crate::{State, records::KnownSigner};

/// Whether `wallet` has ever signed offline. Such a wallet is never taken for a contract, whatever code it gains later.
pub fn has_signed_with_own_key(state: &dyn State, wallet: Address) -> Result<bool> {
    Ok(state.view::<KnownSigner>(wallet)?.is_some())
}

/// Refuses a node's word for a wallet that has signed with a key of its own, so that a lying node cannot act for it.
pub(crate) fn check_attestation(state: &dyn State, Attestation { wallet, .. }: Attestation) -> Result<()> {
    if has_signed_with_own_key(state, wallet)? {
        return Err(Reason::InvalidSignature.because(format_args!("wallet {wallet} is no contract, and must sign")));
    }
    Ok(())
}
