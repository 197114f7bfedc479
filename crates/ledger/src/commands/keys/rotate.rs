use valetkey_protocol::{
    Operation, Reason, Result, Signatures,
    methods::{RotateSessionKey, RotatedKey},
};

use super::{
    family,
    new_key::{add_key, check_fresh_key, claim_with_new_key, unsigned},
    revoke::live_grant,
};
use crate::{Cosigners, SignedChange, commands::approvals, draft::Draft, records::Grant};

impl SignedChange for RotateSessionKey {
    fn cosigners(&self) -> Cosigners {
        Cosigners::Listed(vec![self.new_session_key])
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<RotatedKey> {
        let &Self { session_key, new_session_key, ksn } = self;
        let owner = format!("the wallet, or the key {session_key},");
        let mut claim = claim_with_new_key(draft, signatures, new_session_key, &owner)?;
        claim.prefer(session_key);
        let authority = draft.admit(claim)?;
        if authority.grant().is_some_and(|grant| grant.session_key != session_key) {
            return Err(unsigned(&owner));
        }
        authority.permit(&[Operation::Rotate])?;

        let grant = live_grant(draft, authority.wallet(), session_key)?;
        if ksn != grant.ksn {
            let refusal = Reason::StaleKsn.because(format_args!("ksn is {ksn}, but the grant is at {}", grant.ksn));
            return Err(refusal.with(|details| (details.expected, details.received) = (Some(grant.ksn), Some(ksn))));
        }
        check_fresh_key(draft, grant.wallet, new_session_key, "new_session_key")?;

        // The wallet does this for a key that is lost or stolen, so what that has delegated or asked for may be a thief's.
        if authority.grant().is_none() {
            family::revoke_below(draft, &grant)?;
            approvals::expire_those_of(draft, &grant)?;
        }
        // The old address still leads to the grant: it stays taken, and the owner can revoke by it.
        add_key(draft, new_session_key, &grant);
        let grant =
            Grant { session_key: new_session_key, previous_key: Some(grant.session_key), ksn: ksn + 1, ..grant };
        draft.put(grant.clone());
        family::pass_down_address(draft, &grant)?;
        Ok(RotatedKey { session_key: new_session_key, ksn: ksn + 1 })
    }
}
