//! The signers of a request that several wallets sign.

use valetkey_protocol::{Address, Reason, Refusal, Result, Signatures};

use super::{Authority, Signer, check_member, freshness::Age, signer::stranger};
use crate::{draft::Draft, suspect::Role};

#[derive(Debug)]
pub(crate) struct Assembly {
    /// Each wallet that has signed, once.
    pub(crate) authorities: Vec<Authority>,
    passed_over: Vec<PassedOver>,
}

/// A key that has ended, is paused, or has come too late.
#[derive(Debug)]
struct PassedOver {
    position: usize,
    key: Address,
    wallet: Address,
    cause: Refusal,
}

impl Assembly {
    /// Names the key that was passed over, if `refusal` is for want of the signature of a wallet that `would_help`.
    pub(crate) fn explain(&self, refusal: Refusal, would_help: impl Fn(Address) -> bool) -> Refusal {
        let is_missing = |wallet| would_help(wallet) && self.authorities.iter().all(|it| it.wallet() != wallet);
        let missed = || self.passed_over.iter().filter(|it| is_missing(it.wallet));
        if let Some(paused) = missed().find(|it| it.cause.reason == Reason::SessionPaused) {
            return paused.cause.clone().at_signature(paused.position).about(paused.wallet);
        }
        match missed().next() {
            Some(late) if late.cause.reason == Reason::StaleTimestamp => late.cause.clone().at_signature(late.position),
            Some(PassedOver { position, key, wallet, cause }) => refusal
                .and(format_args!(
                    "key {key} of participant {wallet} has ended ({}), so it does not count",
                    cause.reason
                ))
                .at_signature(*position)
                .about(*wallet),
            None => refusal,
        }
    }
}

impl Draft<'_> {
    /// Finds which of `wallets` have signed, and uses the request up.
    pub(crate) fn gather(&mut self, signatures: &Signatures, wallets: &[Address]) -> Result<Assembly> {
        let mut signers = Vec::new();
        for (position, signatory) in signatures.signatories().iter().enumerate() {
            let signer = Signer::find(self, signatory, wallets).map_err(|refusal| refusal.at_signature(position))?;
            let address = signatory.address();
            let is_last = position + 1 == signatures.signatories().len();
            match signer {
                Some(signer) => signers.push((position, signer)),
                None if self.is_ended_key(address)? && !(is_last && signers.is_empty()) => {}
                None => {
                    let whose = format!("{address} is neither a participant nor a participant's key");
                    return Err(stranger(self, signatures, signatory, wallets, whose)?.at_signature(position));
                }
            }
        }
        let age = self.timing(signatures)?.judge(signatures)?;
        // The broker's address marks the request as a whole, or two quorums among its signers could each submit it.
        let marked: Vec<_> = signers.iter().map(|(_, it)| it.address).chain([self.rules.context.broker]).collect();

        let mut counted = Vec::new();
        let mut passed_over = Vec::new();
        for (position, signer) in signers {
            let standing = match &age {
                Age::Late(stale) if signer.grant.is_some() => Err(stale.clone()),
                Age::Fresh | Age::Late(_) => signer.check_active(self.now),
            };
            match standing {
                Ok(()) => counted.push(signer),
                Err(cause) => {
                    if cause.reason == Reason::SessionPaused {
                        self.suspect(signatures, &signer, Role::PassedOver);
                    }
                    passed_over.push(PassedOver { position, key: signer.address, wallet: signer.wallet, cause })
                }
            }
        }
        counted.iter().try_for_each(|signer| check_member(self.rules, self, signer.wallet))?;
        self.use_once(signatures, marked)?;

        let now = self.now;
        let acting =
            |wallet: &Address| counted.iter().filter(|it| it.wallet == *wallet).min_by_key(|it| it.precedence(now));
        let mut authorities = Vec::new();
        for signer in wallets.iter().filter_map(acting) {
            self.suspect(signatures, signer, Role::Participant);
            authorities.push(self.authority_of(signer.clone()));
        }
        Ok(Assembly { authorities, passed_over })
    }

    fn is_ended_key(&self, address: Address) -> Result<bool> {
        Ok(self.state().grant_of(address)?.is_some_and(|grant| grant.ending_for(address, self.now).is_some()))
    }
}
