//! Whether a request comes in time, and whether it has come before.

use std::time::Duration;

use valetkey_protocol::{Address, Evidence, Reason, Refusal, Result, Signatures, Timestamp};

use crate::{
    Head, Marker,
    draft::{Draft, Lateness},
    records::{Milestone, Occasion},
};

/// What the time allows one request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    pub(crate) now: Timestamp,
    /// How far its timestamp may be from now.
    pub(crate) window: Duration,
    pub(crate) valid_until: Option<Timestamp>,
}

#[derive(Debug)]
pub(super) enum Age {
    Fresh,
    /// Only wallets' own signatures still count. A key's gets this refusal.
    Late(Refusal),
}

impl Timing {
    pub(super) fn judge(self, signatures: &Signatures) -> Result<Age> {
        let stamped = signatures.timestamp();
        let now = self.now.as_millis();
        let gap = stamped.abs_diff(now);
        let allowed = self.window.as_millis();
        if u128::from(gap) <= allowed {
            return Ok(Age::Fresh);
        }
        let way = if stamped < now { "past" } else { "future" };
        let unit = if stamped < now / 100 { "; it looks like seconds, so send Unix milliseconds" } else { "" };
        let hint = format_args!("{stamped} is {gap} ms in the {way}, and at most {allowed} ms is allowed{unit}");
        let stale = Reason::StaleTimestamp.because(hint).with(|details| details.server_time = Some(now));
        match self.valid_until.filter(|_| stamped < now) {
            Some(until) if self.now <= until => {
                Ok(Age::Late(stale.and("valid_until gives more time to a wallet's own signature, but not to a key's")))
            }
            Some(until) => Err(stale.and(format_args!("valid_until was {}, which has passed too", until.as_secs()))),
            None => Err(stale),
        }
    }
}

impl Draft<'_> {
    /// The window reaches back no further than the markers do, whatever the setting has become.
    pub(super) fn timing(&self, signatures: &Signatures) -> Result<Timing> {
        let is_past = signatures.timestamp() < self.now.as_millis();
        let reach = if is_past { self.now.since(self.head.swept_to) } else { Duration::MAX };
        let valid_until = match signatures.valid_until() {
            Some(until) if signatures.timestamp() > self.long_requests_after()?.as_millis() => Some(until),
            _ => None,
        };
        Ok(Timing { now: self.now, window: self.rules.request_window.min(reach), valid_until })
    }

    /// See [`Occasion::LongRequests`]. Until an entry has recorded it, every entry is of format 1.
    pub(crate) fn long_requests_after(&self) -> Result<Timestamp> {
        let Head { at, swept_to, .. } = self.head;
        let latest_accepted =
            if self.head == Head::EMPTY { at } else { at.plus(at.since(swept_to).max(self.rules.request_window)) };
        Ok(self.state().view::<Milestone>(Occasion::LongRequests)?.map_or(latest_accepted, |it| it.at))
    }

    /// Uses a challenge up in the same write as the login, so that of racing answers exactly one wins. The marker
    /// is stamped with the challenge's expiry.
    pub(crate) fn use_challenge(&mut self, marker: Marker) -> Result<()> {
        self.use_marker(marker, || Reason::ChallengeUsed.because("ask for a new one"))?;
        if marker.stamped <= self.now {
            return Err(Reason::ChallengeExpired.because("ask for a new one"));
        }
        Ok(())
    }

    pub(super) fn use_once(
        &mut self,
        signatures: &Signatures,
        signers: impl IntoIterator<Item = Address>,
    ) -> Result<()> {
        if self.lateness == Lateness::OnlyRepeats {
            return Err(Reason::StaleTimestamp.into());
        }
        let valid_until = self.timing(signatures)?.valid_until;
        for signer in signers {
            let marker = marker_for(signatures, valid_until, signer);
            self.use_marker(marker, || Reason::Replayed.because("a signed request takes effect once"))?;
        }
        Ok(())
    }
}

/// Whether the signed text names its wallet. A claim can then be for no other, so that wallet's marker is enough.
pub(crate) fn is_bound_to_wallet(signatures: &Signatures) -> bool {
    matches!(signatures.evidence(), Evidence::Proof { .. })
}

/// A marker is kept until its stamp is out of the window, so it bears the last moment at which the request is in time.
pub(crate) fn marker_for(signatures: &Signatures, valid_until: Option<Timestamp>, signer: Address) -> Marker {
    Marker::new(valid_until.unwrap_or(Timestamp::from_millis(signatures.timestamp())), signatures.digest(), signer)
}
