//! A key that signs for its own admission, in a rotation or a delegation.

use valetkey_protocol::{Address, Reason, Refusal, Result, Signatures};

use crate::{
    authority::Claim,
    draft::Draft,
    records::{Grant, SessionKey},
};

/// The claim of a request that `new_key` must sign too. `owner` names the other signer.
pub(super) fn claim_with_new_key<'a>(
    draft: &Draft<'_>,
    signatures: &'a Signatures,
    new_key: Address,
    owner: &str,
) -> Result<Claim<'a>> {
    let all = signatures.signatories();
    let by_new_key =
        all.iter().any(|it| it.address() == new_key) || all.iter().any(|it| it.personal_signer() == Some(new_key));
    let claim = draft.claim(signatures).map_err(|refusal| {
        if by_new_key && refusal.reason == Reason::InvalidSignature { unsigned(owner).and(refusal) } else { refusal }
    })?;
    if by_new_key { Ok(claim) } else { Err(unsigned(&format!("the new key {new_key}"))) }
}

pub(super) fn check_fresh_key(draft: &Draft<'_>, wallet: Address, key: Address, field: &str) -> Result<()> {
    if key == wallet || draft.state().view::<SessionKey>(key)?.is_some() {
        let hint = format_args!("{key} is the wallet, or has been a key before; make a new key");
        return Err(Reason::SessionKeyTaken.because(hint).at(field));
    }
    Ok(())
}

/// Its signature becomes one that the change rests on.
pub(super) fn add_key(draft: &mut Draft<'_>, address: Address, grant: &Grant) {
    draft.put(SessionKey { address, grant_id: grant.id, wallet: Some(grant.wallet) });
    draft.signers.push(address);
}

pub(super) fn unsigned(whose: &str) -> Refusal {
    Reason::SignatureRequired.because(format_args!("{whose} must sign too"))
}
