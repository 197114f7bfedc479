//! A key gives part of its budget to a sub-key.

use valetkey_protocol::{
    Limits, Power, Reason, Result, Signatures,
    methods::{DelegateSessionKey, Delegated},
};

use super::{
    family,
    grant::new_grant,
    new_key::{add_key, check_fresh_key, claim_with_new_key},
    orders,
};
use crate::{
    Cosigners, SignedChange,
    draft::Draft,
    records::{Delegation, Grant, Key, LiveSubKey, SubKeyring},
};

impl SignedChange for DelegateSessionKey {
    fn cosigners(&self) -> Cosigners {
        Cosigners::Listed(vec![self.session_key])
    }

    fn names(&self, signatures: &Signatures, records: &mut Vec<Key>) {
        records.extend(signatures.wallet().map(Key::SubKeyring));
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Delegated> {
        let session_key = self.session_key;
        let mut claim = claim_with_new_key(draft, signatures, session_key, "the key that delegates")?;
        claim.pass_over(session_key);
        let wallet = claim.wallet();
        let policy = self.as_policy(claim.wallet());
        let terms = policy.terms(&draft.rules.context, draft.now)?;
        let authority = draft.admit(claim)?;
        let Some(parent) = authority.grant() else {
            return Err(Reason::Forbidden.because("a session key must sign this; the wallet grants with auth_request"));
        };
        authority.permit_power(Power::Delegate)?;
        check_fresh_key(draft, wallet, session_key, "session_key")?;
        let mut sub_keys = SubKeyring::live(draft, wallet, draft.now)?;
        check_room(&sub_keys, parent, authority.lineage().count())?;
        orders::check_keeping_up(draft, wallet)?;

        let id = draft.new_id();
        let expires_at = terms.expires_at.min(parent.expires_at);
        let follows_parent = self.follows_parent == Some(true);
        let delegation = Delegation {
            parent: parent.id,
            parent_key: parent.session_key,
            root: parent.root(),
            name: self.name.clone(),
            expires_at: if follows_parent { terms.expires_at } else { expires_at },
            follows_parent,
            ancestor_ends: family::own_ends(authority.lineage()),
        };
        let grant = Grant {
            application: parent.application.clone(),
            expires_at,
            delegation: Some(delegation),
            ..new_grant(draft, id, &policy, terms, None)?
        };
        let details = grant.details(draft.now);
        sub_keys.keys.push(LiveSubKey { grant_id: id, parent: parent.id, expires_at, summary: Some(grant.summary()) });
        draft.put(sub_keys);
        add_key(draft, session_key, &grant);
        draft.put(grant);
        Ok(Delegated::new(details))
    }
}

/// `level` is how far below the wallet's own key the new one would lie.
fn check_room(sub_keys: &SubKeyring, parent: &Grant, level: usize) -> Result<()> {
    let bound = if level > Limits::SUB_KEY_LEVELS {
        format!("at most {} levels of sub-keys lie below a key that the wallet has granted", Limits::SUB_KEY_LEVELS)
    } else if sub_keys.below([parent.root()]).len() >= Limits::SUB_KEYS_OF_A_KEY {
        format!("a key that the wallet has granted may have {} live keys below it", Limits::SUB_KEYS_OF_A_KEY)
    } else if sub_keys.keys.len() >= Limits::SUB_KEYS_OF_A_WALLET {
        format!("a wallet may have {} live sub-keys", Limits::SUB_KEYS_OF_A_WALLET)
    } else {
        return Ok(());
    };
    Err(Reason::TooManyKeys.because(bound))
}
