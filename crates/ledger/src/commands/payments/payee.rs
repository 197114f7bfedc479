//! Who can be paid.

use std::fmt::Display;

use valetkey_protocol::{Address, Reason, Refusal, Result};

use crate::Rules;

pub(in crate::commands) fn check_payee(payer: Address, payee: Address) -> Result<()> {
    if payee == payer {
        return Err(Reason::SelfTransfer.because(format_args!("{payee} is the paying wallet")));
    }
    Ok(())
}

/// Refuses the vault and the backed tokens, which can never sign. Call it only once the request is known to be no
/// repeat, since a payment to one may have been made before there was a vault.
pub(in crate::commands) fn check_has_key(rules: &Rules, field: impl Display, address: Address) -> Result<()> {
    if rules.chain.as_ref().is_some_and(|chain| chain.vault == Some(address)) {
        return Err(would_be_lost(field, "the vault"));
    }
    if rules.backed_assets().any(|asset| asset.token == address) {
        return Err(would_be_lost(field, "a token's contract"));
    }
    Ok(())
}

pub(in crate::commands) fn would_be_lost(field: impl Display, what: &str) -> Refusal {
    Reason::InvalidAddress.because(format_args!("{field} is {what}, so the money would be lost")).at(&field.to_string())
}
