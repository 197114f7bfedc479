use std::sync::Arc;

use valetkey_protocol::{
    Address, Operator, ROOT_APPLICATION, Reason, Refusal, Result, Signatures,
    methods::{AdminRevoke, RevokeSessionKey, RevokedKey, RevokedKeys},
};

use super::{AdminChange, SignedChange};
use crate::{
    authority::Authority,
    draft::Draft,
    records::{Ending, Grant, Keyring, Wallet},
};

impl SignedChange for RevokeSessionKey {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<RevokedKey> {
        let authority = draft.authorize(signatures)?;
        draft.revoke(&authority, self.session_key)?;
        Ok(RevokedKey { session_key: self.session_key })
    }
}

impl AdminChange for AdminRevoke {
    fn decide(&self, operator: Operator, draft: &mut Draft<'_>) -> Result<RevokedKeys> {
        if let Some(key) = self.session_key {
            return Ok(RevokedKeys {
                revoked: vec![draft.revoke(&Authority::of_operator(operator, self.wallet), key)?],
            });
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
        let mut revoked = Vec::new();
        for key in Keyring::live(draft, self.wallet, draft.now)?.keys {
            revoked.push(draft.end_grant(draft.state().require(key.grant_id)?, Ending::Revoked)?);
        }
        Ok(RevokedKeys { revoked })
    }
}

impl Draft<'_> {
    /// Gives the address that has lost its standing.
    fn revoke(&mut self, authority: &Authority, target: Address) -> Result<Address> {
        let wallet = authority.wallet();
        let grant = (target != wallet).then(|| self.live_grant(wallet, target)).transpose()?;
        let is_target = |signer: &Grant| grant.as_ref().is_some_and(|grant| grant.id == signer.id);
        if authority.grant().is_some_and(|signer| !is_target(signer) && !signer.may_revoke_others()) {
            return Err(Reason::Forbidden.because(format_args!(
                "{target} can be revoked by its wallet, by itself, or by a key of the application {ROOT_APPLICATION} \
                 whose scope names no operation"
            )));
        }
        let Some(grant) = grant else {
            self.end_as_key(authority)?;
            return self.end_plain_logins(wallet).map(|()| wallet);
        };
        // An address that revokes itself ends as a wallet too.
        if authority.grant().is_some_and(|signer| signer.id == grant.id) {
            self.end_plain_logins(grant.session_key)?;
        }
        self.end_grant(grant, Ending::Revoked)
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
                self.end_grant(Arc::unwrap_or_clone(grant), Ending::Revoked).map(drop)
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

    /// Gives the address of the key.
    pub(super) fn end_grant(&mut self, grant: Grant, ending: Ending) -> Result<Address> {
        let mut keyring = Keyring::live(self, grant.wallet, self.now)?;
        keyring.keys.retain(|key| key.grant_id != grant.id);
        self.put(keyring);
        let address = grant.session_key;
        self.put(Grant { ended: Some(ending), ..grant });
        Ok(address)
    }

    fn end_plain_logins(&mut self, wallet: Address) -> Result<()> {
        // A wallet with no record has never logged in, and making one would let it sign with no login.
        if let Some(wallet) = self.state().get::<Wallet>(wallet)? {
            self.put(Wallet { login_epoch: wallet.login_epoch + 1, ..wallet });
        }
        Ok(())
    }
}
