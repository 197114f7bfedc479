//! Pausing, resuming or revoking many keys with one signature.

use std::collections::BTreeMap;

use valetkey_protocol::{
    Address, Power, Reason, Result, Signatures,
    methods::{ChangedKeys, PauseSessionKeys, ResumeSessionKeys, RevokeSessionKeys},
};

use super::{
    family,
    keyrings::{set_summaries, summaries},
    orders,
    revoke::end_plain_logins,
};
use crate::{
    SignedChange,
    authority::{Authority, not_for_keys, refuse_unnamed_key},
    draft::Draft,
    records::{Grant, Key, KeyChange, KeySummary, SessionKey},
};

/// A key from before format 4 names its wallet only in its grant, which may be large. Beyond this many in one list,
/// those that are not among the wallet's live keys are passed over unread.
const MOST_OWNERS_LOOKED_UP: usize = 64;

impl SignedChange for PauseSessionKeys {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<ChangedKeys> {
        let claim = draft.claim(signatures)?;
        // Even while it is paused, or a thief could silence the key that watches first.
        let authority = match claim.permit_power(Power::Pause) {
            Ok(()) => draft.admit_even_paused(claim)?,
            Err(_) => {
                let hint = "the wallet itself must sign this, or a key that has may:pause, as must each key above it";
                return draft.admit(claim).and(Err(Reason::Forbidden.because(hint)));
            }
        };
        set_paused(draft, &authority, self.session_keys.as_deref(), true)
    }
}

impl SignedChange for ResumeSessionKeys {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<ChangedKeys> {
        let authority = draft.authorize(signatures)?;
        authority.wallet_itself()?;
        set_paused(draft, &authority, self.session_keys.as_deref(), false)
    }
}

impl SignedChange for RevokeSessionKeys {
    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<ChangedKeys> {
        let wallet = draft.authorize(signatures)?.wallet_itself()?;
        let ids = chosen(draft, wallet, self.session_keys.as_deref())?.into_keys().collect();
        if self.session_keys.is_none() {
            end_plain_logins(draft, wallet)?;
        }
        family::revoke_and_list(draft, wallet, Some(ids)).map(ChangedKeys::new)
    }
}

fn set_paused(
    draft: &mut Draft<'_>,
    authority: &Authority,
    listed: Option<&[Address]>,
    paused: bool,
) -> Result<ChangedKeys> {
    let wallet = authority.wallet();
    let mut keys = chosen(draft, wallet, listed)?;
    // The same slip as in `chosen`, by a key whose address has been paid or has logged in.
    if listed.is_none() && keys.is_empty() && draft.state().grant_of(wallet)?.is_some() {
        return Err(not_for_keys());
    }
    if let Some(signer) = authority.grant().filter(|_| listed.is_none()) {
        keys.remove(&signer.id);
    }
    keys.retain(|_, summary| std::mem::replace(&mut summary.paused, paused) != paused);
    set_summaries(draft, wallet, &keys)?;
    orders::give(draft, wallet, KeyChange::Pause(paused), keys.keys().copied().collect())?;
    Ok(ChangedKeys::new(keys.values().map(|summary| summary.address).collect()))
}

/// The live keys that are `listed`, or else all, by their grants' ids. One that has ended is passed over, so that a key
/// cannot spoil the list by revoking itself.
fn chosen(draft: &mut Draft<'_>, wallet: Address, listed: Option<&[Address]>) -> Result<BTreeMap<u64, KeySummary>> {
    let live = summaries(draft, wallet)?;
    let state = draft.state();
    let Some(listed) = listed else {
        // An empty answer would read as "all is stopped".
        return refuse_unnamed_key(state, wallet).map(|()| live);
    };
    let unknown = |key: Address| {
        Reason::UnknownSessionKey
            .because(format_args!("{key} has never been a key of wallet {wallet}"))
            .at("session_keys")
    };
    state.load_ahead(&listed.iter().copied().map(Key::SessionKey).collect::<Vec<_>>(), &[])?;
    let mut keys = BTreeMap::new();
    let mut of_unknown_wallets = Vec::new();
    for &address in listed {
        let key = state.view::<SessionKey>(address)?.ok_or_else(|| unknown(address))?;
        match (live.get(&key.grant_id), key.wallet) {
            (Some(summary), _) => _ = keys.insert(key.grant_id, *summary),
            (None, Some(owner)) if owner == wallet => {}
            (None, Some(_)) => return Err(unknown(address)),
            (None, None) => of_unknown_wallets.push(key),
        }
    }
    of_unknown_wallets.truncate(MOST_OWNERS_LOOKED_UP);
    let grants = state.require_all::<Grant>(&of_unknown_wallets.iter().map(|key| key.grant_id).collect::<Vec<_>>())?;
    match of_unknown_wallets.iter().zip(grants).find(|(_, grant)| grant.wallet != wallet) {
        Some((key, _)) => Err(unknown(key.address)),
        None => Ok(keys),
    }
}
