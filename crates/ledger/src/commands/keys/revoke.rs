use std::sync::Arc;

use valetkey_protocol::{
    Address, Operator, ROOT_APPLICATION, Reason, Refusal, Result, Signatures,
    methods::{AdminRevoke, RevokeSessionKey, RevokedKey, RevokedKeys},
};

use super::family;
use crate::{
    AdminChange, SignedChange,
    authority::Authority,
    draft::Draft,
    records::{Ending, Grant, Wallet},
};

impl SignedChange for RevokeSessionKey {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<RevokedKey> {
        let claim = draft.claim(signatures)?;
        let own = claim.signer().grant().map(|grant| grant.id);
        let is_own = match own.zip(draft.state().grant_of(self.session_key)?) {
            Some((own, target)) => target.is_within(draft, own)?,
            None => false,
        };
        let authority = if is_own { draft.admit_even_paused(claim) } else { draft.admit(claim) }?;
        if let Some(id) = prepare_to_revoke(draft, &authority, self.session_key)? {
            family::end_grants(draft, authority.wallet(), &[id], Ending::Revoked)?;
        }
        Ok(RevokedKey { session_key: self.session_key })
    }
}

impl AdminChange for AdminRevoke {
    fn decide(&self, operator: Operator, draft: &mut Draft<'_>) -> Result<RevokedKeys> {
        if let Some(key) = self.session_key {
            let revoked = match prepare_to_revoke(draft, &Authority::of_operator(operator, self.wallet), key)? {
                Some(id) => family::revoke_and_list(draft, self.wallet, Some(vec![id]))?,
                None => vec![self.wallet],
            };
            return Ok(RevokedKeys { revoked });
        }
        if draft.state().view::<Wallet>(self.wallet)?.is_none()
            && let Some(grant) = draft.state().grant_of(self.wallet)?
        {
            let key = self.wallet;
            let wallet = grant.wallet;
            let hint =
                format_args!("{key} is no wallet, but a session key; send wallet {wallet} and session_key {key}");
            return Err(Refusal::invalid_params("wallet", hint));
        }
        end_plain_logins(draft, self.wallet)?;
        Ok(RevokedKeys { revoked: family::revoke_and_list(draft, self.wallet, None)? })
    }
}

/// Checks the right to revoke `target`, and ends the plain logins that go with it. Gives the id of the grant to end,
/// unless `target` is the wallet itself.
fn prepare_to_revoke(draft: &mut Draft<'_>, authority: &Authority, target: Address) -> Result<Option<u64>> {
    let wallet = authority.wallet();
    let grant = (target != wallet).then(|| live_grant(draft, wallet, target)).transpose()?;
    if let Some(signer) = authority.grant().filter(|signer| !signer.may_revoke_others())
        && !grant.as_ref().map_or(Ok(false), |grant| grant.is_within(draft, signer.id))?
    {
        return Err(Reason::Forbidden.because(format_args!(
            "{target} can be revoked by its wallet, by itself, by an ancestor, or by a key that the wallet has \
             granted to the application {ROOT_APPLICATION} with a scope that names no operation"
        )));
    }
    let Some(grant) = grant else {
        end_as_key(draft, authority)?;
        return end_plain_logins(draft, wallet).map(|()| None);
    };
    // An address that revokes itself ends as a wallet too.
    if authority.grant().is_some_and(|signer| signer.id == grant.id) {
        end_plain_logins(draft, grant.session_key)?;
    }
    Ok(Some(grant.id))
}

/// The authority's wallet is about to be called revoked, so it must not go on paying as another wallet's key.
fn end_as_key(draft: &mut Draft<'_>, authority: &Authority) -> Result<()> {
    // A node's word is never a key's.
    if draft.attestation.is_some() {
        return Ok(());
    }
    let address = authority.wallet();
    let grant = draft.state().grant_of(address)?.filter(|grant| grant.ended != Some(Ending::Revoked));
    match (grant, authority.grant()) {
        (Some(grant), None) if grant.session_key == address => {
            family::end_grants(draft, grant.wallet, &[grant.id], Ending::Revoked).map(drop)
        }
        // The signer may be that other wallet, meaning to end its grant, also one that has been rotated since.
        (Some(grant), Some(_)) if grant.ending(draft.now).is_none() => Err(Reason::Forbidden.because(format_args!(
            "{address} also names a live grant of another wallet, so it must sign its revocation itself"
        ))),
        _ => Ok(()),
    }
}

pub(super) fn live_grant(draft: &Draft<'_>, wallet: Address, key: Address) -> Result<Grant> {
    let grant = draft.state().grant_of(key)?.map(Arc::unwrap_or_clone);
    grant.filter(|grant| grant.wallet == wallet && grant.ending(draft.now).is_none()).ok_or_else(|| {
        Reason::UnknownSessionKey.because(format_args!("{key} is not a live key of wallet {wallet}")).at("session_key")
    })
}

pub(super) fn end_plain_logins(draft: &mut Draft<'_>, wallet: Address) -> Result<()> {
    // A wallet with no record has never logged in, and making one would let it sign with no login.
    if let Some(wallet) = draft.state().get::<Wallet>(wallet)? {
        draft.put(Wallet { login_epoch: wallet.login_epoch + 1, ..wallet });
    }
    Ok(())
}
