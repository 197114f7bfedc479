use valetkey_protocol::{
    Address, Operation, Reason, Refusal, Result, Signatures,
    methods::{RotateSessionKey, RotatedKey},
};

use super::SignedChange;
use crate::{
    Cosigners,
    draft::Draft,
    records::{Grant, SessionKey},
};

impl SignedChange for RotateSessionKey {
    fn cosigners(&self) -> Cosigners {
        Cosigners::Listed(vec![self.new_session_key])
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<RotatedKey> {
        let &Self { session_key, new_session_key, ksn } = self;
        let unsigned =
            |whose: String| -> Refusal { Reason::SignatureRequired.because(format_args!("{whose} must sign too")) };
        let not_by_owner = || unsigned(format!("the wallet, or the key {session_key},"));
        let by_new_key = has_signed(signatures, new_session_key);

        let mut claim = draft.claim(signatures).map_err(|refusal| match refusal.reason {
            Reason::InvalidSignature if by_new_key => not_by_owner().and(refusal),
            _ => refusal,
        })?;
        if !by_new_key {
            return Err(unsigned(format!("the new key {new_session_key}")));
        }
        claim.prefer(session_key);
        let authority = draft.admit(claim)?;
        if authority.grant().is_some_and(|grant| grant.session_key != session_key) {
            return Err(not_by_owner());
        }
        authority.permit(&[Operation::Rotate])?;

        let grant = draft.live_grant(authority.wallet(), session_key)?;
        if ksn != grant.ksn {
            let refusal = Reason::StaleKsn.because(format_args!("ksn is {ksn}, but the grant is at {}", grant.ksn));
            return Err(refusal.with(|details| (details.expected, details.received) = (Some(grant.ksn), Some(ksn))));
        }
        if new_session_key == grant.wallet || draft.state().get::<SessionKey>(new_session_key)?.is_some() {
            let hint = format_args!("{new_session_key} is the wallet, or has been a key before; make a new key");
            return Err(Reason::SessionKeyTaken.because(hint).at("new_session_key"));
        }
        // The old address still leads to the grant: it stays taken, and the owner can revoke by it.
        draft.put(SessionKey { address: new_session_key, grant_id: grant.id });
        draft.signers.push(new_session_key);
        draft.put(Grant { session_key: new_session_key, previous_key: Some(grant.session_key), ksn: ksn + 1, ..grant });
        Ok(RotatedKey { session_key: new_session_key, ksn: ksn + 1 })
    }
}

fn has_signed(signatures: &Signatures, key: Address) -> bool {
    let all = signatures.signatories();
    all.iter().any(|it| it.address() == key) || all.iter().any(|it| it.personal_signer() == Some(key))
}
