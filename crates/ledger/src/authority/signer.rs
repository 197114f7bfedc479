//! Whose a signature is.

use std::sync::Arc;

use valetkey_protocol::{
    Address, Attestation, ROOT_APPLICATION, Reason, Refusal, Result, Signatory, Signatures, Timestamp,
};

use super::check_attestation;
use crate::{
    Admission, Login, State,
    records::{Balances, Ending, Grant, Wallet},
};

/// A signature that belongs to a wallet: its own, or that of a key which may since have ended.
#[derive(Clone, Debug)]
pub(crate) struct Signer {
    pub(super) address: Address,
    pub(super) wallet: Address,
    pub(super) grant: Option<Arc<Grant>>,
    /// For a sub-key, its parent first.
    pub(super) ancestors: Vec<Arc<Grant>>,
    pub(super) attestation: Option<Attestation>,
}

impl Signer {
    /// Which of `wallets` the signature counts for, if any.
    pub(super) fn find(state: &dyn State, signatory: &Signatory, wallets: &[Address]) -> Result<Option<Self>> {
        if let attestation @ Some(it) = signatory.attestation() {
            check_attestation(state, it)?;
            // A contract signs only as itself, even if some wallet has registered it as a key.
            return Ok(wallets.contains(&it.wallet).then(|| Self { attestation, ..Self::of_wallet(it.wallet) }));
        }
        if let Some(signer) = Self::at(state, signatory.address(), wallets)? {
            return Ok(Some(signer));
        }
        match signatory.personal_signer().map(|address| Self::at(state, address, wallets)).transpose()?.flatten() {
            Some(Self { grant: None, .. }) => Err(wallet_used_personal_sign()),
            signer => Ok(signer),
        }
    }

    /// An address's own signature means itself, whatever another wallet has registered it as.
    pub(crate) fn at(state: &dyn State, address: Address, wallets: &[Address]) -> Result<Option<Self>> {
        if wallets.contains(&address) {
            return Ok(Some(Self::of_wallet(address)));
        }
        let Some(grant) = state.grant_of(address)?.filter(|grant| wallets.contains(&grant.wallet)) else {
            return Ok(None);
        };
        let ancestors = grant.ancestors(state)?;
        Ok(Some(Self { address, wallet: grant.wallet, grant: Some(grant), ancestors, attestation: None }))
    }

    fn of_wallet(wallet: Address) -> Self {
        Self { address: wallet, wallet, grant: None, ancestors: Vec::new(), attestation: None }
    }

    /// `None` for a wallet.
    pub(crate) fn grant(&self) -> Option<&Grant> {
        self.grant.as_deref()
    }

    /// Its grant, and then each ancestor's. Nothing for a wallet.
    pub(super) fn lineage(&self) -> impl Iterator<Item = &Grant> {
        self.grant.iter().chain(&self.ancestors).map(|grant| &**grant)
    }

    /// Its address, unless it is the wallet itself.
    pub(crate) fn key(&self) -> Option<Address> {
        self.grant.as_ref().map(|_| self.address)
    }

    pub(super) fn ending(&self, now: Timestamp) -> Option<Ending> {
        self.grant.as_ref()?.ending_for(self.address, now)
    }

    pub(crate) fn check_live(&self, now: Timestamp) -> Result<()> {
        self.ending(now).map_or(Ok(()), |ending| Err(ending.into()))
    }

    /// Whether it may make changes: it is live, and neither it nor an ancestor is paused.
    pub(crate) fn check_active(&self, now: Timestamp) -> Result<()> {
        self.check_live(now)?;
        match self.lineage().find(|grant| grant.paused) {
            Some(Grant { session_key, .. }) => Err(Reason::SessionPaused
                .because(format_args!("{session_key} has been paused, and only its wallet can resume it"))),
            None => Ok(()),
        }
    }

    /// The login that it could have, until `expires_at` at the latest.
    pub(crate) fn admission(&self, state: &dyn State, expires_at: Timestamp) -> Result<Admission> {
        let login = |epoch, expires_at| Login { wallet: self.wallet, session_key: self.address, epoch, expires_at };
        Ok(match self.grant.as_deref() {
            Some(Grant { epoch, expires_at: end, application, scope, .. }) => {
                let application = application.clone();
                let scope = scope.clone();
                Admission { login: login(*epoch, expires_at.min(*end)), application, scope }
            }
            None => {
                let epoch = state.view::<Wallet>(self.wallet)?.map_or(0, |wallet| wallet.login_epoch);
                Admission {
                    login: login(epoch, expires_at),
                    application: ROOT_APPLICATION.to_owned(),
                    scope: String::new(),
                }
            }
        })
    }

    /// Among a wallet's signers, the least acts: the wallet itself, else its first live key that is not paused.
    pub(super) fn precedence(&self, now: Timestamp) -> (bool, bool, bool) {
        (self.grant.is_some(), self.ending(now).is_some(), self.lineage().any(|grant| grant.paused))
    }
}

/// Whom a request is for. On NitroRPC with no login, that is a known wallet which has signed it.
pub(crate) fn wallet_of(state: &dyn State, signatures: &Signatures) -> Result<Address> {
    if let Some(wallet) = signatures.wallet() {
        return Ok(wallet);
    }
    for signatory in signatures.signatories() {
        if is_known(state, Some(signatory.address()))? {
            return Ok(signatory.address());
        }
    }
    refuse_misread(state, &signatures.signatories()[0])?;
    let refusal = Reason::Unauthenticated
        .because("the signer is no known wallet; a session key must log in first, with auth_verify");
    Err(signatures.explain(refusal))
}

/// What to tell a signer that acts as its own wallet, if it is another wallet's key. Anyone can register an
/// address as a key, so one that has held money is taken to mean itself.
pub(crate) fn unnamed_wallet(state: &dyn State, address: Address) -> Result<Option<String>> {
    if state.view::<Balances>(address)?.is_some() {
        return Ok(None);
    }
    Ok(state.grant_of(address)?.map(|grant| {
        format!(
            "{address} acted as its own wallet, but it is a session key; name its wallet, {}, in proof.wallet, as \
             wallet in auth_login on /ws, or with --wallet on the command line",
            grant.wallet
        )
    }))
}

fn is_known(state: &dyn State, address: Option<Address>) -> Result<bool> {
    Ok(address.map(|address| state.view::<Wallet>(address)).transpose()?.flatten().is_some())
}

/// Names the mistake of a known wallet or key whose signature reads as a stranger's.
pub(super) fn refuse_misread(state: &dyn State, signatory: &Signatory) -> Result<()> {
    if is_known(state, Some(signatory.address()))? {
        return Ok(());
    }
    if is_known(state, signatory.personal_signer())? {
        return Err(wallet_used_personal_sign());
    }
    let is_key = |address: Option<Address>| {
        Ok::<_, Refusal>(address.map(|it| state.grant_of(it)).transpose()?.flatten().is_some())
    };
    if is_key(signatory.personal_signer())? {
        return Err(Reason::Unauthenticated.because("a session key must log in first, or name its wallet"));
    }
    let mistaken = signatory.mistaken_signer();
    if is_known(state, mistaken)? || is_key(mistaken)? { Err(signed_the_hash_as_a_message()) } else { Ok(()) }
}

/// The refusal for a signature that counts for none of `wallets`.
pub(super) fn stranger(
    state: &dyn State,
    signatures: &Signatures,
    signatory: &Signatory,
    wallets: &[Address],
    whose: String,
) -> Result<Refusal> {
    let mistaken = signatory.mistaken_signer().map(|address| Signer::at(state, address, wallets)).transpose()?;
    Ok(if mistaken.flatten().is_some() {
        signed_the_hash_as_a_message()
    } else {
        signatures.explain(Reason::InvalidSignature.because(whose))
    })
}

/// Any site can ask a wallet for such a signature, and dress the text up as a login.
fn wallet_used_personal_sign() -> Refusal {
    Reason::InvalidSignature.because(
        "a wallet's EIP-191 (personal_sign) signature is never accepted; sign with a session key, or send an EIP-712 \
         proof to /rpc",
    )
}

fn signed_the_hash_as_a_message() -> Refusal {
    Reason::InvalidSignature
        .because("it is an EIP-191 signature over the hash; sign the keccak256 of req with no prefix")
}
