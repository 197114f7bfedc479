//! From signatures to the right to act for a wallet.

mod signer;

use std::{sync::Arc, time::Duration};

use valetkey_protocol::{Address, Evidence, Operation, Operator, Reason, Result, Signatures, Timestamp};

pub(crate) use self::signer::Signer;
use self::signer::{refuse_misread, stranger, wallet_of};
use crate::{
    Marker, Registration, Rules, State,
    draft::Draft,
    records::{Grant, Wallet},
};

/// The signers of a fresh request for one wallet, whose standing is yet to be judged.
#[derive(Debug)]
pub(crate) struct Claim<'a> {
    signatures: &'a Signatures,
    acting: Signer,
    /// The wallet's other signers.
    others: Vec<Signer>,
    addresses: Vec<Address>,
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
    /// The grant as it stood before this change.
    Key(Arc<Grant>),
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
        if let Holder::Key(grant) = &self.holder { Some(grant) } else { None }
    }

    /// Checks that the scope, if there is one, allows at least one of `operations`.
    pub(crate) fn permit(&self, operations: &[Operation]) -> Result<()> {
        self.grant().map_or(Ok(()), |grant| grant.permit(operations))
    }
}

impl<'a> Claim<'a> {
    /// Judges the signatures, and then the timestamp.
    pub(crate) fn new(state: &dyn State, signatures: &'a Signatures, window: Duration, now: Timestamp) -> Result<Self> {
        Self::for_wallet(wallet_of(state, signatures)?, state, signatures, window, now)
    }

    fn for_wallet(
        wallet: Address,
        state: &dyn State,
        signatures: &'a Signatures,
        window: Duration,
        now: Timestamp,
    ) -> Result<Self> {
        let (mut signers, mut addresses) = (Vec::new(), Vec::new());
        for signatory in signatures.signatories() {
            let signer = Signer::find(state, signatory, &[wallet])?;
            addresses.push(signer.as_ref().map_or(signatory.address(), |signer| signer.address));
            signers.extend(signer);
        }
        signers.sort_by_key(|signer| signer.precedence(now));
        let Some(acting) = (!signers.is_empty()).then(|| signers.remove(0)) else {
            let whose = format!("neither wallet {wallet} nor one of its session keys signed this request");
            return Err(stranger(state, &signatures.signatories()[0], &[wallet], whose)?);
        };
        check_timestamp(signatures.timestamp(), window, now)?;
        Ok(Self { signatures, acting, others: signers, addresses })
    }

    pub(crate) fn wallet(&self) -> Address {
        self.acting.wallet
    }

    pub(crate) fn permit(&self, operations: &[Operation]) -> Result<()> {
        self.acting.grant.as_ref().map_or(Ok(()), |grant| grant.permit(operations))
    }

    /// Lets `key` act, if it has signed and the wallet itself has not.
    pub(crate) fn prefer(&mut self, key: Address) {
        if let Some(signer) = self.others.iter_mut().find(|signer| signer.address == key && self.acting.grant.is_some())
        {
            std::mem::swap(&mut self.acting, signer);
        }
    }

    pub(crate) fn signer(&self) -> &Signer {
        &self.acting
    }

    pub(crate) fn check_live(&self, now: Timestamp) -> Result<()> {
        self.acting.check_live(now)
    }
}

impl Draft<'_> {
    pub(crate) fn claim<'a>(&self, signatures: &'a Signatures) -> Result<Claim<'a>> {
        Claim::new(self, signatures, self.window_for(signatures), self.now)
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
        Claim::for_wallet(wallet, self, signatures, self.window_for(signatures), self.now)
    }

    /// Judges membership, the grant's status, and then whether the request is a replay.
    pub(crate) fn admit(&mut self, claim: Claim<'_>) -> Result<Authority> {
        check_member(self.rules, self, claim.wallet())?;
        self.admit_guest(claim)
    }

    /// The same for a wallet that need not be a member.
    pub(crate) fn admit_guest(&mut self, claim: Claim<'_>) -> Result<Authority> {
        claim.check_live(self.now)?;
        self.use_once(claim.signatures, &claim.addresses)?;
        // Or a request signed by two of the wallet's keys could be split into two that each pay.
        self.use_once(claim.signatures, &[claim.wallet()])?;
        Ok(self.authority_of(claim.acting))
    }

    pub(crate) fn authorize(&mut self, signatures: &Signatures) -> Result<Authority> {
        self.admit(self.claim(signatures)?)
    }

    /// The authority of each of `wallets` that has signed, each once. An ended key is passed over.
    pub(crate) fn gather(&mut self, signatures: &Signatures, wallets: &[Address]) -> Result<Vec<Authority>> {
        let (mut signers, mut addresses) = (Vec::new(), Vec::new());
        for (position, signatory) in signatures.signatories().iter().enumerate() {
            let signer = Signer::find(self, signatory, wallets).map_err(|refusal| refusal.at_signature(position))?;
            let address = signer.as_ref().map_or(signatory.address(), |signer| signer.address);
            let has_ended =
                self.state().grant_of(address)?.is_some_and(|it| it.ending_for(address, self.now).is_some());
            signers.extend(signer.clone());
            let is_last = position + 1 == signatures.signatories().len();
            if signer.is_none() && (!has_ended || (is_last && signers.is_empty())) {
                let whose = format!("{address} is neither a participant nor a participant's key");
                return Err(stranger(self, signatory, wallets, whose)?.at_signature(position));
            }
            addresses.push(address);
        }
        signers.retain(|signer| signer.ending(self.now).is_none());
        check_timestamp(signatures.timestamp(), self.window_for(signatures), self.now)?;
        signers.iter().try_for_each(|signer| check_member(self.rules, self, signer.wallet))?;
        // The broker's address marks the request as a whole, or two quorums among its signers could each submit it.
        addresses.push(self.rules.context.broker);
        self.use_once(signatures, &addresses)?;

        let now = self.now;
        let acting =
            |wallet: &Address| signers.iter().filter(|it| it.wallet == *wallet).min_by_key(|it| it.precedence(now));
        Ok(wallets.iter().filter_map(acting).map(|signer| self.authority_of(signer.clone())).collect())
    }

    fn authority_of(&mut self, Signer { address, wallet, grant }: Signer) -> Authority {
        self.signers.push(address);
        self.wallets.push(wallet);
        Authority { wallet, holder: grant.map_or(Holder::Wallet, Holder::Key) }
    }

    /// The window reaches back no further than the markers do, whatever the setting has become.
    fn window_for(&self, signatures: &Signatures) -> Duration {
        let is_past = signatures.timestamp() < self.now.as_millis();
        let reach = if is_past { self.now.since(self.head.swept_to) } else { Duration::MAX };
        self.rules.request_window.min(reach)
    }

    fn use_once(&mut self, signatures: &Signatures, signers: &[Address]) -> Result<()> {
        for &signer in signers {
            if !self.mark(marker_for(signatures, signer))? {
                return Err(Reason::Replayed.because("a signed request takes effect once"));
            }
        }
        Ok(())
    }
}

pub(crate) fn marker_for(signatures: &Signatures, signer: Address) -> Marker {
    Marker::new(Timestamp::from_millis(signatures.timestamp()), signatures.digest(), signer)
}

pub(crate) fn check_member(rules: &Rules, state: &dyn State, wallet: Address) -> Result<()> {
    if rules.registration == Registration::Open || state.view::<Wallet>(wallet)?.is_some_and(|it| it.is_member) {
        return Ok(());
    }
    Err(Reason::NotInvited.because(format_args!("{wallet} is not a member; call register with an invitation")))
}

fn check_timestamp(stamped: u64, window: Duration, now: Timestamp) -> Result<()> {
    let (gap, allowed) = (stamped.abs_diff(now.as_millis()), window.as_millis());
    if u128::from(gap) <= allowed {
        return Ok(());
    }
    let way = if stamped < now.as_millis() { "past" } else { "future" };
    let unit = if stamped < now.as_millis() / 100 { "; it looks like seconds, so send Unix milliseconds" } else { "" };
    let hint = format_args!("{stamped} is {gap} ms in the {way}, and at most {allowed} ms is allowed{unit}");
    Err(Reason::StaleTimestamp.because(hint).with(|details| details.server_time = Some(now.as_millis())))
}
