//! The wallet pauses, resumes or revokes many keys with one signature.

use std::{collections::BTreeSet, sync::Arc};

use valetkey_protocol::{
    Address, Reason, Result, Signatures,
    methods::{ChangedKeys, PauseSessionKeys, ResumeSessionKeys, RevokeSessionKeys},
};

use super::SignedChange;
use crate::{
    authority::{not_for_keys, unnamed_wallet},
    draft::Draft,
    records::{Ending, Grant, Key, SessionKey, Wallet, live_grants},
};

impl SignedChange for PauseSessionKeys {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<ChangedKeys> {
        set_paused(draft, signatures, self.session_keys.as_deref(), true)
    }
}

impl SignedChange for ResumeSessionKeys {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<ChangedKeys> {
        set_paused(draft, signatures, self.session_keys.as_deref(), false)
    }
}

impl SignedChange for RevokeSessionKeys {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<ChangedKeys> {
        let wallet = draft.authorize(signatures)?.wallet_itself()?;
        let ids = chosen(draft, wallet, self.session_keys.as_deref())?;
        if self.session_keys.is_none() {
            draft.end_plain_logins(wallet)?;
        }
        draft.end_grants(wallet, &ids, Ending::Revoked).map(ChangedKeys::new)
    }
}

fn set_paused(
    draft: &mut Draft<'_>,
    signatures: &Signatures,
    listed: Option<&[Address]>,
    paused: bool,
) -> Result<ChangedKeys> {
    let wallet = draft.authorize(signatures)?.wallet_itself()?;
    let (ids, mut changed) = (chosen(draft, wallet, listed)?, Vec::new());
    // The same slip as in `chosen`, by a key whose address has been paid or has logged in.
    if listed.is_none() && ids.is_empty() && draft.state().grant_of(wallet)?.is_some() {
        return Err(not_for_keys());
    }
    for grant in draft.state().require_all::<Grant>(&ids)? {
        if grant.paused != paused {
            changed.push(grant.session_key);
            draft.put(Grant { paused, ..Arc::unwrap_or_clone(grant) });
        }
    }
    Ok(ChangedKeys::new(changed))
}

/// The live grants that are `listed`, or else all. One that has ended is passed over, so that a key cannot spoil the
/// list by revoking itself.
fn chosen(draft: &Draft<'_>, wallet: Address, listed: Option<&[Address]>) -> Result<Vec<u64>> {
    let state = draft.state();
    let Some(listed) = listed else {
        // An empty answer would read as "all is stopped".
        if state.view::<Wallet>(wallet)?.is_none() && unnamed_wallet(state, wallet)?.is_some() {
            return Err(not_for_keys());
        }
        return live_grants(state, wallet, draft.now);
    };
    let unknown = |key: &Address| {
        Reason::UnknownSessionKey
            .because(format_args!("{key} has never been a key of wallet {wallet}"))
            .at("session_keys")
    };
    state.load_ahead(&listed.iter().copied().map(Key::SessionKey).collect::<Vec<_>>(), &[])?;
    let id_of = |key: &Address| Ok(state.view::<SessionKey>(*key)?.ok_or_else(|| unknown(key))?.grant_id);
    let grants = state.require_all::<Grant>(&listed.iter().map(id_of).collect::<Result<Vec<_>>>()?)?;
    if let Some((key, _)) = listed.iter().zip(&grants).find(|(_, grant)| grant.wallet != wallet) {
        return Err(unknown(key));
    }
    let live = grants.iter().filter(|grant| grant.ending(draft.now).is_none());
    Ok(live.map(|grant| grant.id).collect::<BTreeSet<_>>().into_iter().collect())
}
