use std::sync::Arc;

use valetkey_protocol::{
    Address, Operator, ROOT_APPLICATION, Reason, Refusal, Result, Signatures,
    methods::{AdminRevoke, RevokeSessionKey, RevokedKey, RevokedKeys},
};

use super::{AdminChange, SignedChange};
use crate::{
    authority::Authority,
    draft::Draft,
    records::{Ending, Grant, Wallet, live_grants},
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
        draft.revoke(&authority, self.session_key)?;
        Ok(RevokedKey { session_key: self.session_key })
    }
}

impl AdminChange for AdminRevoke {
    fn decide(&self, operator: Operator, draft: &mut Draft<'_>) -> Result<RevokedKeys> {
        if let Some(key) = self.session_key {
            return Ok(RevokedKeys { revoked: draft.revoke(&Authority::of_operator(operator, self.wallet), key)? });
        }
        if draft.state().view::<Wallet>(self.wallet)?.is_none()
            && let Some(grant) = draft.state().grant_of(self.wallet)?
        {
            let (key, wallet) = (self.wallet, grant.wallet);
            let hint =
                format_args!("{key} is no wallet, but a session key; send wallet {wallet} and session_key {key}");
            return Err(Refusal::invalid_params("wallet", hint));
        }
        draft.end_plain_logins(self.wallet)?;
        let live = live_grants(draft, self.wallet, draft.now)?;
        Ok(RevokedKeys { revoked: draft.end_grants(self.wallet, &live, Ending::Revoked)? })
    }
}

impl Draft<'_> {
    /// Gives the addresses that have lost their standing.
    fn revoke(&mut self, authority: &Authority, target: Address) -> Result<Vec<Address>> {
        let wallet = authority.wallet();
        let grant = (target != wallet).then(|| self.live_grant(wallet, target)).transpose()?;
        if let Some(signer) = authority.grant().filter(|signer| !signer.may_revoke_others())
            && !grant.as_ref().map_or(Ok(false), |grant| grant.is_within(self, signer.id))?
        {
            return Err(Reason::Forbidden.because(format_args!(
                "{target} can be revoked by its wallet, by itself, by an ancestor, or by a key that the wallet has \
                 granted to the application {ROOT_APPLICATION} with a scope that names no operation"
            )));
        }
        let Some(grant) = grant else {
            self.end_as_key(authority)?;
            return self.end_plain_logins(wallet).map(|()| vec![wallet]);
        };
        // An address that revokes itself ends as a wallet too.
        if authority.grant().is_some_and(|signer| signer.id == grant.id) {
            self.end_plain_logins(grant.session_key)?;
        }
        self.end_grants(wallet, &[grant.id], Ending::Revoked)
    }

    /// The authority's wallet is about to be called revoked, so it must not go on paying as another wallet's key.
    fn end_as_key(&mut self, authority: &Authority) -> Result<()> {
        // A node's word is never a key's.
        if self.attestation.is_some() {
            return Ok(());
        }
        let address = authority.wallet();
        let grant = self.state().grant_of(address)?.filter(|grant| grant.ended != Some(Ending::Revoked));
        match (grant, authority.grant()) {
            (Some(grant), None) if grant.session_key == address => {
                self.end_grants(grant.wallet, &[grant.id], Ending::Revoked).map(drop)
            }
            // The signer may be that other wallet, meaning to end its grant, also one that has been rotated since.
            (Some(grant), Some(_)) if grant.ending(self.now).is_none() => Err(Reason::Forbidden.because(format_args!(
                "{address} also names a live grant of another wallet, so it must sign its revocation itself"
            ))),
            _ => Ok(()),
        }
    }

    pub(super) fn live_grant(&self, wallet: Address, key: Address) -> Result<Grant> {
        let grant = self.state().grant_of(key)?.map(Arc::unwrap_or_clone);
        grant.filter(|grant| grant.wallet == wallet && grant.ending(self.now).is_none()).ok_or_else(|| {
            Reason::UnknownSessionKey
                .because(format_args!("{key} is not a live key of wallet {wallet}"))
                .at("session_key")
        })
    }

    pub(super) fn end_plain_logins(&mut self, wallet: Address) -> Result<()> {
        // A wallet with no record has never logged in, and making one would let it sign with no login.
        if let Some(wallet) = self.state().get::<Wallet>(wallet)? {
            self.put(Wallet { login_epoch: wallet.login_epoch + 1, ..wallet });
        }
        Ok(())
    }
}
