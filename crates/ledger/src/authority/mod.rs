//! From signatures to the right to act for a wallet.

mod assembly;
mod attestation;
mod blame;
mod contract;
mod freshness;
mod signer;

use std::{sync::Arc, time::Duration};

use valetkey_protocol::{
    Address, Evidence, Operation, Operator, Power, Reason, Refusal, Result, Signatures, Timestamp,
};

pub(crate) use self::{
    assembly::Assembly,
    attestation::check_attestation,
    freshness::{Timing, is_bound_to_wallet, marker_for},
    signer::{Signer, unnamed_wallet},
};
pub use self::{
    attestation::has_signed_with_own_key,
    blame::Blame,
    contract::{Cosigners, Provenance},
};
use self::{
    freshness::Age,
    signer::{refuse_misread, stranger, wallet_of},
};
use crate::{
    Registration, Rules, State,
    draft::{Draft, Lateness},
    records::{Grant, Wallet},
    suspect::Role,
};

/// The signers of a fresh request for one wallet, whose standing is yet to be judged.
#[derive(Debug)]
pub(crate) struct Claim<'a> {
    signatures: &'a Signatures,
    acting: Signer,
    /// The wallet's other signers.
    others: Vec<Signer>,
}

/// The right to act for a wallet. Only this module makes one, and no debit happens without one.
#[derive(Debug)]
pub(crate) struct Authority {
    wallet: Address,
    holder: Holder,
}

#[derive(Debug)]
pub(crate) enum Holder {
    Operator,
    Wallet,
    /// The grant and its ancestors, parent first, as they stood before this change.
    Key(Arc<Grant>, Vec<Arc<Grant>>),
}

impl Authority {
    pub(crate) fn of_operator(_: Operator, wallet: Address) -> Self {
        Self { wallet, holder: Holder::Operator }
    }

    pub(crate) fn wallet(&self) -> Address {
        self.wallet
    }

    pub(crate) fn holder(&self) -> &Holder {
        &self.holder
    }

    pub(crate) fn grant(&self) -> Option<&Grant> {
        if let Holder::Key(grant, _) = &self.holder { Some(grant) } else { None }
    }

    /// The grants that bind it: its own, and then each ancestor's. Nothing for a wallet or the operator.
    pub(crate) fn lineage(&self) -> impl Iterator<Item = &Grant> {
        let ancestors = if let Holder::Key(_, ancestors) = &self.holder { &ancestors[..] } else { &[] };
        self.grant().into_iter().chain(ancestors.iter().map(|grant| &**grant))
    }

    /// For what no key may do.
    pub(crate) fn wallet_itself(&self) -> Result<Address> {
        self.grant().map_or(Ok(self.wallet), |_| Err(not_for_keys()))
    }

    /// Checks that the scope at each level allows at least one of `operations`.
    pub(crate) fn permit(&self, operations: &[Operation]) -> Result<()> {
        self.lineage().try_for_each(|grant| grant.permit(operations))
    }

    /// The wallet itself has every power.
    pub(crate) fn permit_power(&self, power: Power) -> Result<()> {
        self.lineage().try_for_each(|grant| grant.permit_power(power))
    }

    pub(crate) fn permit_recipients(&self, wallets: &[Address]) -> Result<()> {
        self.lineage().try_for_each(|grant| grant.permit_recipients(wallets))
    }
}

impl<'a> Claim<'a> {
    /// Judges the signatures, and then the timestamp.
    pub(crate) fn new(state: &dyn State, signatures: &'a Signatures, timing: Timing) -> Result<Self> {
        Self::for_wallet(wallet_of(state, signatures)?, state, signatures, timing)
    }

    fn for_wallet(wallet: Address, state: &dyn State, signatures: &'a Signatures, timing: Timing) -> Result<Self> {
        let mut signers = Vec::new();
        for signatory in signatures.signatories() {
            signers.extend(Signer::find(state, signatory, &[wallet])?);
        }
        signers.sort_by_key(|signer| signer.precedence(timing.now));
        let Some(acting) = (!signers.is_empty()).then(|| signers.remove(0)) else {
            let whose = format!("neither wallet {wallet} nor one of its session keys signed this request");
            return Err(stranger(state, signatures, &signatures.signatories()[0], &[wallet], whose)?);
        };
        match timing.judge(signatures)? {
            Age::Late(stale) if acting.grant.is_some() => Err(stale),
            Age::Fresh | Age::Late(_) => Ok(Self { signatures, acting, others: signers }),
        }
    }

    pub(crate) fn wallet(&self) -> Address {
        self.acting.wallet
    }

    pub(crate) fn permit(&self, operations: &[Operation]) -> Result<()> {
        self.acting.lineage().try_for_each(|grant| grant.permit(operations))
    }

    pub(crate) fn permit_power(&self, power: Power) -> Result<()> {
        self.acting.lineage().try_for_each(|grant| grant.permit_power(power))
    }

    /// Lets `key` act, if it has signed and the wallet itself has not.
    pub(crate) fn prefer(&mut self, key: Address) {
        if let Some(signer) = self.others.iter_mut().find(|signer| signer.address == key && self.acting.grant.is_some())
        {
            std::mem::swap(&mut self.acting, signer);
        }
    }

    /// Lets another signer than `address` act, if there is one.
    pub(crate) fn pass_over(&mut self, address: Address) {
        if let Some(other) = self.others.iter_mut().find(|it| it.address != address && self.acting.address == address) {
            std::mem::swap(&mut self.acting, other);
        }
    }

    pub(crate) fn signer(&self) -> &Signer {
        &self.acting
    }

    pub(crate) fn check_live(&self, now: Timestamp) -> Result<()> {
        self.acting.check_live(now)
    }

    pub(crate) fn check_active(&self, now: Timestamp) -> Result<()> {
        self.acting.check_active(now)
    }

    /// A key that has ended, or is paused, learns nothing from a refusal but that.
    pub(crate) fn conceal(&self, refusal: Refusal, now: Timestamp) -> Refusal {
        if refusal.reason.is_transient() { refusal } else { self.check_active(now).err().unwrap_or(refusal) }
    }
}

impl Draft<'_> {
    pub(crate) fn claim<'a>(&self, signatures: &'a Signatures) -> Result<Claim<'a>> {
        let timing = self.timing(signatures)?;
        let window = match self.lateness {
            Lateness::Refused => timing.window,
            Lateness::OnlyRepeats => Duration::MAX,
        };
        let claim = Claim::new(self, signatures, Timing { window, ..timing })?;
        self.suspect(signatures, &claim.acting, Role::Alone);
        Ok(claim)
    }

    /// A claim on a wallet that need not be known. NitroRPC names none, so unless `named` does, or the signer belongs
    /// to the connection's login, it is the signer's own: another wallet cannot capture it by calling it its key.
    pub(crate) fn claim_as_newcomer<'a>(
        &self,
        signatures: &'a Signatures,
        named: Option<Address>,
    ) -> Result<Claim<'a>> {
        let first = &signatures.signatories()[0];
        let wallet = match (signatures.evidence(), named, signatures.wallet()) {
            (Evidence::Proof { message, .. }, ..) => message.wallet,
            (_, Some(named), _) => named,
            (_, _, Some(login)) if Signer::find(self, first, &[login])?.is_some() => login,
            _ => {
                refuse_misread(self, first)?;
                first.address()
            }
        };
        Claim::for_wallet(wallet, self, signatures, self.timing(signatures)?)
    }

    /// Judges membership, the grant's status, and then whether the request is a replay.
    pub(crate) fn admit(&mut self, claim: Claim<'_>) -> Result<Authority> {
        check_member(self.rules, self, claim.wallet())?;
        self.admit_guest(claim)
    }

    /// Judges the grant's status and replay, for a wallet that need not be a member.
    pub(crate) fn admit_guest(&mut self, claim: Claim<'_>) -> Result<Authority> {
        claim.check_active(self.now)?;
        self.use_up(claim)
    }

    /// Admits a claim for the little that a paused key may still do.
    pub(crate) fn admit_even_paused(&mut self, claim: Claim<'_>) -> Result<Authority> {
        check_member(self.rules, self, claim.wallet())?;
        claim.check_live(self.now)?;
        self.use_up(claim)
    }

    fn use_up(&mut self, claim: Claim<'_>) -> Result<Authority> {
        // A signature that counts for another wallet is not used up, or anyone could spoil a request by relaying it.
        let signers = claim.others.iter().chain([&claim.acting]).map(|signer| signer.address);
        let signers = signers.filter(|_| !is_bound_to_wallet(claim.signatures));
        // The wallet too, or a request signed by two of its keys could be split into two that each pay.
        self.use_once(claim.signatures, signers.chain([claim.wallet()]))?;
        Ok(self.authority_of(claim.acting))
    }

    pub(crate) fn authorize(&mut self, signatures: &Signatures) -> Result<Authority> {
        self.admit(self.claim(signatures)?)
    }

    fn authority_of(&mut self, Signer { address, wallet, grant, ancestors, attestation }: Signer) -> Authority {
        self.attestation = self.attestation.or(attestation);
        self.signers.push(address);
        self.wallets.push(wallet);
        Authority { wallet, holder: grant.map_or(Holder::Wallet, |grant| Holder::Key(grant, ancestors)) }
    }
}

pub(crate) fn not_for_keys() -> Refusal {
    Reason::Forbidden.because("the wallet itself must sign this, not a session key")
}

/// Refuses another wallet's key that has not named its wallet, and so would change an empty one of its own.
pub(crate) fn refuse_unnamed_key(state: &dyn State, wallet: Address) -> Result<()> {
    if state.view::<Wallet>(wallet)?.is_none() && unnamed_wallet(state, wallet)?.is_some() {
        return Err(not_for_keys());
    }
    Ok(())
}

pub(crate) fn check_member(rules: &Rules, state: &dyn State, wallet: Address) -> Result<()> {
    if rules.registration == Registration::Open || state.view::<Wallet>(wallet)?.is_some_and(|it| it.is_member) {
        return Ok(());
    }
    Err(Reason::NotInvited.because(format_args!("{wallet} is not a member; call register with an invitation")))
}
