//! The wallet or an ancestor gives a sub-key other limits, or another end.

use std::sync::Arc;

use valetkey_protocol::{
    Power, Reason, Result, Signatures,
    methods::{RenewSubKey, RenewedKey},
    wire::future_expiry,
};

use super::{family, orders, revoke::live_grant};
use crate::{
    SignedChange,
    authority::Authority,
    draft::Draft,
    records::{Delegation, Grant, Key, KeyRefusals},
};

impl SignedChange for RenewSubKey {
    fn names(&self, signatures: &Signatures, records: &mut Vec<Key>) {
        records.push(Key::SessionKey(self.session_key));
        records.extend(signatures.wallet().map(Key::SubKeyring));
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<RenewedKey> {
        let claim = draft.claim(signatures)?;
        let limits = self.limits(&draft.rules.context)?;
        let asked_end = self.expires_at.map(|asked| future_expiry(asked, draft.now)).transpose()?;
        let authority = draft.admit(claim)?;
        let earlier = live_grant(draft, authority.wallet(), self.session_key)?;
        let ancestors = earlier.ancestors(draft)?;
        let (Some(delegation), Some(parent), Some(root)) = (&earlier.delegation, ancestors.first(), ancestors.last())
        else {
            let hint = format_args!("{} is no sub-key; the wallet renews it with auth_request", self.session_key);
            return Err(Reason::UnknownSessionKey.because(hint).at("session_key"));
        };
        check_right_to_renew(&authority, &ancestors)?;
        orders::check_keeping_up(draft, earlier.wallet)?;

        let follows_parent = self.follows_parent.unwrap_or(delegation.follows_parent);
        let mut own_end = asked_end.unwrap_or(delegation.expires_at);
        if !follows_parent && (asked_end.is_some() || delegation.follows_parent) {
            own_end = own_end.min(parent.expires_at);
        }
        let delegation = Delegation {
            expires_at: own_end,
            follows_parent,
            ancestor_ends: family::own_ends(ancestors.iter().map(|ancestor| &**ancestor)),
            ..delegation.clone()
        };
        for limit in limits.iter().flatten() {
            draft.use_asset(&limit.asset)?;
        }
        let limits = limits.unwrap_or_else(|| earlier.limits.clone());
        let grant = Grant {
            spending: draft.carry_over(Some(&earlier), &limits)?,
            limits,
            expires_at: delegation.end(root.expires_at),
            delegation: Some(delegation),
            ..earlier.clone()
        };

        orders::finish_for(draft, &earlier)?;
        draft.put(grant.clone());
        family::pass_down_own_end(draft, &earlier, &grant, root.expires_at)?;
        let mut details = grant.details(draft.now);
        details.refusals = draft.state().view::<KeyRefusals>(grant.id)?.map(|refusals| refusals.info());
        Ok(RenewedKey::new(details))
    }
}

fn check_right_to_renew(authority: &Authority, ancestors: &[Arc<Grant>]) -> Result<()> {
    let is_above = authority.grant().is_none_or(|signer| ancestors.iter().any(|ancestor| ancestor.id == signer.id));
    if is_above && authority.permit_power(Power::Delegate).is_ok() {
        return Ok(());
    }
    Err(Reason::Forbidden.because("the wallet must sign this, or a key above the sub-key that has may:delegate"))
}
