//! Logins that grant nothing: a wallet or a live key proves itself, and gets a token for a while.

use std::time::Duration;

use alloy_primitives::keccak256;
use valetkey_protocol::{
    Address, Evidence, Reason, Result, Signed, SignedNonce, Timestamp,
    methods::{AuthLogin, Method},
};

use super::first_login::ensure_tagged_wallet;
use crate::{
    Admission, Command, Marker, Names,
    authority::{Signer, check_member},
    commands::claimed_wallet,
    draft::Draft,
    records::Key,
};

const LONGEST_LOGIN: Duration = Duration::from_hours(24);

/// The client's own timestamp is the challenge.
#[derive(Debug)]
pub struct ProofSignIn(pub Signed<AuthLogin>);

#[derive(Debug)]
pub struct NonceSignIn {
    pub signed: SignedNonce,
    pub nonce_expires_at: Timestamp,
    pub wallet: Address,
}

impl Command for ProofSignIn {
    type Output = Admission;

    fn method(&self) -> &'static str {
        AuthLogin::NAME
    }

    fn evidence(&self) -> Evidence {
        self.0.signatures().evidence().clone()
    }

    fn names(&self, names: &mut Names) {
        names.add_signers(self.0.signatures());
    }

    fn wallet(&self) -> Option<Address> {
        Some(claimed_wallet(self.0.signatures()))
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<Admission> {
        let claim = draft.claim_as_newcomer(self.0.signatures(), self.0.params().wallet)?;
        let signer = claim.signer().clone();
        let wallet = draft.admit_even_paused(claim)?.wallet();
        draft.keep_out_of_history();
        sign_in(draft, wallet, &signer, self.0.params().ttl_secs.map_or(LONGEST_LOGIN, Duration::from_secs))
    }
}

impl Command for NonceSignIn {
    type Output = Admission;

    fn method(&self) -> &'static str {
        "auth_nonce"
    }

    fn evidence(&self) -> Evidence {
        self.signed.evidence()
    }

    fn names(&self, names: &mut Names) {
        names.records.extend([Key::Wallet(self.wallet), Key::SessionKey(self.signed.signer())]);
    }

    fn wallet(&self) -> Option<Address> {
        Some(self.wallet)
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<Admission> {
        let address = self.signed.signer();
        let wallet = self.wallet;
        draft.rules.context.refuse_broker("wallet", wallet)?;
        // Not by signer: a nonce works once, whoever signs it.
        draft.use_challenge(Marker::new(self.nonce_expires_at, keccak256(self.signed.nonce()), Address::ZERO))?;
        let stranger = || Reason::InvalidSignature.because(format_args!("{address} is not a session key of {wallet}"));
        let signer = Signer::at(draft, address, &[wallet])?.ok_or_else(stranger)?;
        check_member(draft.rules, draft, wallet)?;
        signer.check_live(draft.now)?;
        draft.signers.push(address);
        sign_in(draft, wallet, &signer, LONGEST_LOGIN)
    }
}

fn sign_in(draft: &mut Draft<'_>, wallet: Address, signer: &Signer, lifetime: Duration) -> Result<Admission> {
    ensure_tagged_wallet(draft, wallet)?;
    // A token counts in whole seconds, and lasts at least as long as was asked, up to the longest.
    let asked = draft.now.plus(lifetime).as_millis().div_ceil(1000);
    signer.admission(draft, Timestamp::from_secs(asked.min(draft.now.plus(LONGEST_LOGIN).as_secs())))
}
