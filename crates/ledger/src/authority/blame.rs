//! Which key a refusal counts against.

use valetkey_protocol::{Digest, Reason, Refusal, Result, Signatures, Timestamp};

use super::signer::Signer;
use crate::{
    Marker,
    draft::Draft,
    records::KeyRefusals,
    suspect::{Role, Suspect},
};

/// These are faults of a key or of its wallet, which the owner can put right.
const COUNTED: [Reason; 5] = [
    Reason::AllowanceExceeded,
    Reason::InsufficientFunds,
    Reason::RecipientDenied,
    Reason::ScopeDenied,
    Reason::SessionPaused,
];

/// One refusal that counts against a key.
#[derive(Clone, Copy, Debug)]
pub struct Blame {
    /// With a count of 1.
    pub refusal: KeyRefusals,
    /// Of the signed request.
    pub digest: Digest,
    /// After this, the same request is stale.
    pub fresh_until: Timestamp,
}

impl Draft<'_> {
    /// Notes a signer, if it is a key, in case the request is refused.
    pub(super) fn suspect(&self, signatures: &Signatures, signer: &Signer, role: Role) {
        let Some(grant) = signer.grant() else { return };
        self.suspects.borrow_mut().push(Suspect {
            grant_id: grant.id,
            wallet: grant.wallet,
            role,
            digest: signatures.digest(),
            stamped: Timestamp::from_millis(signatures.timestamp()),
            valid_until: signatures.valid_until(),
        });
    }

    /// The key that `refusal` counts against, if any. Anyone can send a used request again, so that counts for nothing.
    pub(crate) fn blame(&self, refusal: &Refusal) -> Result<Option<Blame>> {
        let suspect = self.suspects.borrow().iter().copied().find(|suspect| suspect.is_meant_by(refusal));
        let Some(Suspect { grant_id, wallet, role, digest, stamped, valid_until }) =
            suspect.filter(|_| COUNTED.contains(&refusal.reason))
        else {
            return Ok(None);
        };
        let marked = if role == Role::Alone { wallet } else { self.rules.context.broker };
        let marker = Marker::new(valid_until.unwrap_or(stamped), digest, marked);
        let refusal = KeyRefusals { grant_id, wallet, count: 1, reason: refusal.reason, at: self.now };
        let fresh_until = stamped.plus(self.rules.request_window);
        Ok((!self.unmetered().is_marked(&marker)?).then_some(Blame { refusal, digest, fresh_until }))
    }
}
