//! From signatures to the right to act for a wallet.

use std::time::Duration;

use valetkey_protocol::{Address, Operation, Operator, Reason, Refusal, Result, Signatory, Signatures, Timestamp};

use crate::{
    Login, Marker, State,
    draft::Draft,
    records::{Ending, Grant, Wallet},
};

/// A signature that belongs to a wallet: its own, or that of a key which may since have ended.
#[derive(Clone, Debug)]
pub(crate) struct Signer {
    address: Address,
    wallet: Address,
    grant: Option<Grant>,
}

/// The signers of a fresh request for one wallet, whose standing is yet to be judged.
#[derive(Debug)]
pub(crate) struct Claim<'a> {
    signatures: &'a Signatures,
    acting: Signer,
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
    Key(Box<Grant>),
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

impl Signer {
    /// Which of `wallets` the signature counts for, if any.
    fn find(state: &dyn State, signatory: &Signatory, wallets: &[Address]) -> Result<Option<Self>> {
        if let Some(signer) = Self::at(state, signatory.address(), wallets)? {
            return Ok(Some(signer));
        }
        match signatory.personal_signer().map(|address| Self::at(state, address, wallets)).transpose()?.flatten() {
            Some(Self { grant: None, .. }) => Err(wallet_used_personal_sign()),
            signer => Ok(signer),
        }
    }

    /// An address's own signature means itself, whatever another wallet has registered it as.
    fn at(state: &dyn State, address: Address, wallets: &[Address]) -> Result<Option<Self>> {
        if wallets.contains(&address) {
            return Ok(Some(Self { address, wallet: address, grant: None }));
        }
        let grant = state.grant_of(address)?.filter(|grant| wallets.contains(&grant.wallet));
        Ok(grant.map(|grant| Self { address, wallet: grant.wallet, grant: Some(grant) }))
    }

    fn ending(&self, now: Timestamp) -> Option<Ending> {
        self.grant.as_ref()?.ending_for(self.address, now)
    }

    /// Among a wallet's signers, the least acts: the wallet itself, else its first live key.
    fn precedence(&self, now: Timestamp) -> (bool, bool) {
        (self.grant.is_some(), self.ending(now).is_some())
    }

    fn into_authority(self, draft: &mut Draft<'_>) -> Authority {
        draft.signers.push(self.address);
        draft.wallets.push(self.wallet);
        Authority { wallet: self.wallet, holder: self.grant.map_or(Holder::Wallet, |grant| Holder::Key(grant.into())) }
    }
}

impl<'a> Claim<'a> {
    /// Judges the signatures, and then the timestamp.
    pub(crate) fn new(state: &dyn State, signatures: &'a Signatures, window: Duration, now: Timestamp) -> Result<Self> {
        let wallet = signatures.wallet().map_or_else(|| wallet_signing_for_itself(state, signatures), Ok)?;
        let (mut signers, mut addresses) = (Vec::new(), Vec::new());
        for signatory in signatures.signatories() {
            let signer = Signer::find(state, signatory, &[wallet])?;
            addresses.push(signer.as_ref().map_or(signatory.address(), |signer| signer.address));
            signers.extend(signer);
        }
        let Some(acting) = signers.into_iter().min_by_key(|signer| signer.precedence(now)) else {
            let whose = format!("neither wallet {wallet} nor one of its session keys signed this request");
            return Err(stranger(state, &signatures.signatories()[0], &[wallet], whose)?);
        };
        check_timestamp(signatures.timestamp(), window, now)?;
        Ok(Self { signatures, acting, addresses })
    }

    pub(crate) fn wallet(&self) -> Address {
        self.acting.wallet
    }

    /// The login that the signer could have, until `expires_at` at the latest.
    pub(crate) fn login(&self, state: &dyn State, expires_at: Timestamp) -> Result<Login> {
        let Signer { address: session_key, wallet, ref grant } = self.acting;
        let (epoch, expires_at) = match grant {
            Some(grant) => (grant.epoch, expires_at.min(grant.expires_at)),
            None => (state.get::<Wallet>(wallet)?.map_or(0, |wallet| wallet.login_epoch), expires_at),
        };
        Ok(Login { wallet, session_key, epoch, expires_at })
    }

    pub(crate) fn check_live(&self, now: Timestamp) -> Result<()> {
        self.acting.ending(now).map_or(Ok(()), |ending| Err(ending.into()))
    }
}

impl Draft<'_> {
    pub(crate) fn claim<'a>(&self, signatures: &'a Signatures) -> Result<Claim<'a>> {
        Claim::new(self, signatures, self.window_for(signatures), self.now)
    }

    /// Judges the grant's status, and then whether the request is a replay.
    pub(crate) fn admit(&mut self, claim: Claim<'_>) -> Result<Authority> {
        claim.check_live(self.now)?;
        self.use_once(claim.signatures, &claim.addresses)?;
        // Or a request signed by two of the wallet's keys could be split into two that each pay.
        self.use_once(claim.signatures, &[claim.wallet()])?;
        Ok(claim.acting.into_authority(self))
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
        // The broker's address marks the request as a whole, or two quorums among its signers could each submit it.
        addresses.push(self.rules.context.broker);
        self.use_once(signatures, &addresses)?;

        let now = self.now;
        let acting =
            |wallet: &Address| signers.iter().filter(|it| it.wallet == *wallet).min_by_key(|it| it.precedence(now));
        Ok(wallets.iter().filter_map(acting).map(|signer| signer.clone().into_authority(self)).collect())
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

/// Whom a NitroRPC request is for when its connection has no login.
fn wallet_signing_for_itself(state: &dyn State, signatures: &Signatures) -> Result<Address> {
    let is_known = |address: Option<Address>| -> Result<bool> {
        Ok(address.map(|address| state.get::<Wallet>(address)).transpose()?.flatten().is_some())
    };
    for signatory in signatures.signatories() {
        if is_known(Some(signatory.address()))? {
            return Ok(signatory.address());
        }
    }
    let first = &signatures.signatories()[0];
    if is_known(first.personal_signer())? {
        return Err(wallet_used_personal_sign());
    }
    if is_known(first.mistaken_signer())? {
        return Err(signed_the_hash_as_a_message());
    }
    Err(Reason::Unauthenticated
        .because("the signer is no known wallet; a session key must log in first, with auth_verify"))
}

/// The refusal for a signature that counts for none of `wallets`.
fn stranger(state: &dyn State, signatory: &Signatory, wallets: &[Address], whose: String) -> Result<Refusal> {
    let mistaken = signatory.mistaken_signer().map(|address| Signer::at(state, address, wallets)).transpose()?;
    Ok(if mistaken.flatten().is_some() {
        signed_the_hash_as_a_message()
    } else {
        Reason::InvalidSignature.because(whose)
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
