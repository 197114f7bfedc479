//! Everything that changes the ledger.

mod approvals;
mod apps;
mod chain;
mod keys;
mod logins;
mod payments;
mod upkeep;

use serde::Serialize;
use valetkey_protocol::{Address, Evidence, Operator, Reason, Refusal, Result, Signatures, Signed, methods::Method};

pub(crate) use self::keys::SummariseKeys;
pub use self::{
    chain::{
        AcceptShortfall, AdoptChain, FoundShortfall, LapseWithdrawal, NoteRestore, RecordStretch, Recorded, StopChain,
        StretchPart,
    },
    keys::{GrantKey, check_policy},
    logins::{Invite, NonceSignIn, ProofSignIn},
    payments::{AttemptOutcome, MakeWithdrawal, Sighting, UnderAttempt, Withdrawn},
    upkeep::{
        AccountPass, AccountStep, Chore, CountRefusals, Expire, ExpireApproval, ListHistory, NoteDevMode, ResetTime,
    },
};
use crate::{
    Cosigners, Marker,
    authority::{is_bound_to_wallet, marker_for, unnamed_wallet},
    draft::Draft,
    records::Key,
};

/// A verified request for a change.
pub trait Command: Send + 'static {
    type Output: Serialize + Send + 'static;

    fn method(&self) -> &'static str;
    fn evidence(&self) -> Evidence;
    /// Adds what the decision is likely to read. It is only a hint.
    fn names(&self, names: &mut Names);
    fn decide(&self, draft: &mut Draft<'_>) -> Result<Self::Output>;

    /// The wallet in whose turn it is decided. Nothing has proved that it speaks for that wallet.
    fn wallet(&self) -> Option<Address> {
        None
    }

    /// How many requests it counts as against its sender's rates, at the least.
    fn requests(&self) -> usize {
        1
    }
}

/// What a distant store should load, in one go, before it decides a group of commands.
#[derive(Debug, Default)]
pub struct Names {
    pub records: Vec<Key>,
    pub markers: Vec<Marker>,
}

impl Names {
    fn add_signers(&mut self, signatures: &Signatures) {
        for signer in signatures.signatories().iter().map(|signatory| signatory.address()) {
            let wallet = signatures.wallet().unwrap_or(signer);
            self.records.extend([Key::SessionKey(signer), Key::Wallet(wallet), Key::Balances(wallet)]);
            self.records.extend([Key::KnownSigner(signer), Key::KeyOrders(wallet), Key::WalletLimits(wallet)]);
            let marked = [wallet].into_iter().chain((!is_bound_to_wallet(signatures)).then_some(signer));
            self.markers.extend(marked.map(|address| marker_for(signatures, signatures.valid_until(), address)));
        }
    }
}

/// On NitroRPC with no login, only a wallet itself can sign.
fn claimed_wallet(signatures: &Signatures) -> Address {
    signatures.wallet().unwrap_or(signatures.signatories()[0].address())
}

/// A method that a signature authorises.
pub trait SignedChange: Method {
    fn names(&self, _signatures: &Signatures, _records: &mut Vec<Key>) {}

    fn cosigners(&self) -> Cosigners {
        Cosigners::Nobody
    }

    /// See [`Command::requests`].
    fn requests(&self) -> usize {
        1
    }

    fn decide(&self, signatures: &Signatures, draft: &mut Draft<'_>) -> Result<Self::Result>;
}

impl<M: SignedChange> Command for Signed<M> {
    type Output = M::Result;

    fn method(&self) -> &'static str {
        M::NAME
    }

    fn evidence(&self) -> Evidence {
        self.signatures().evidence().clone()
    }

    fn names(&self, names: &mut Names) {
        names.add_signers(self.signatures());
        self.params().names(self.signatures(), &mut names.records);
    }

    fn decide(&self, draft: &mut Draft<'_>) -> Result<M::Result> {
        let decision = self.params().decide(self.signatures(), draft);
        decision.map_err(|refusal| note_unnamed_wallet(refusal, self.signatures(), draft))
    }

    fn wallet(&self) -> Option<Address> {
        Some(claimed_wallet(self.signatures()))
    }

    fn requests(&self) -> usize {
        self.params().requests()
    }
}

/// A session key that does not name its wallet acts as an empty one, and is refused as that.
fn note_unnamed_wallet(refusal: Refusal, signatures: &Signatures, draft: &Draft<'_>) -> Refusal {
    use Reason::{Forbidden, InsufficientFunds, NotInvited, UnknownSessionKey};
    let signer = signatures.signatories()[0].address();
    let may_be_the_cause = matches!(refusal.reason, Forbidden | InsufficientFunds | NotInvited | UnknownSessionKey)
        && refusal.details.participant.or(signatures.wallet()).is_none_or(|wallet| wallet == signer);
    match may_be_the_cause.then(|| unnamed_wallet(draft, signer)) {
        Some(Ok(Some(hint))) => refusal.and(hint),
        _ => refusal,
    }
}

/// A method that the admin token authorises.
pub trait AdminChange: Method {
    fn decide(&self, operator: Operator, draft: &mut Draft<'_>) -> Result<Self::Result>;
}

/// An operator's call.
#[derive(Debug)]
pub struct Admin<M> {
    pub operator: Operator,
    pub params: M,
}

impl<M: Method> Admin<M> {
    fn to_evidence(&self) -> Evidence {
        Evidence::Operator { params: serde_json::to_string(&self.params).unwrap_or_default() }
    }
}

impl<M: AdminChange> Command for Admin<M> {
    type Output = M::Result;

    fn method(&self) -> &'static str {
        M::NAME
    }

    fn evidence(&self) -> Evidence {
        self.to_evidence()
    }

    fn names(&self, _: &mut Names) {}

    fn decide(&self, draft: &mut Draft<'_>) -> Result<M::Result> {
        self.params.decide(self.operator, draft)
    }
}
