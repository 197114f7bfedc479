//! The journal: one entry for each accepted change. Everything else that a store holds follows from it.

use std::sync::Arc;

use alloy_primitives::{Keccak256, keccak256};
use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Account, Address, Amount, Attestation, Digest, Evidence, Result, Symbol, Timestamp, chain::Origin,
    methods::TransactionType,
};

use crate::{
    Amendment, Item, List, Listing, Party, codec,
    records::{KeyRefusals, Record},
};

/// One accepted change.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Entries, transactions and grants draw their ids from one counter. An entry is numbered by the first id that
    /// it drew, so any id leads back to its entry with no index.
    pub number: u64,
    /// The number of the entry after this one.
    pub next: u64,
    pub at: Timestamp,
    /// From here on, no request stamped earlier is accepted, and its markers may be dropped.
    pub swept_to: Timestamp,
    pub method: String,
    pub evidence: Evidence,
    /// Whose signatures the change rests on.
    pub signers: Vec<Address>,
    /// The wallets in whose history it stands.
    pub wallets: Vec<Address>,
    /// The result, as JSON.
    pub answer: String,
    pub movements: Vec<Movement>,
    pub charges: Vec<Charge>,
    pub markers: Vec<Marker>,
    /// Every record that changed, as it stood afterwards. As read from storage, it lacks the large ones until it is
    /// [completed](Sealed::complete).
    pub records: Vec<Record>,
    /// Those that do not follow from the fields above.
    pub(crate) listings: Vec<Listing>,
    #[serde(default)]
    pub(crate) amendments: Vec<Amendment>,
    /// Whether its movements are in the lists of `get_payments` by its own doing. Those of format 1 are not.
    #[serde(default)]
    pub(crate) lists_payments: bool,
    /// If one of the signers is a contract wallet: the node's word for it.
    #[serde(default)]
    pub attestation: Option<Attestation>,
    /// The hash of the attempt under which its request was sent.
    #[serde(default)]
    pub(crate) attempt: Option<Digest>,
    /// Whether it has what a wallet's account of its payments needs, by its own doing. Those before format 5 do not.
    #[serde(default)]
    pub(crate) is_accounted_for: bool,
    /// Those of the grants in [`Self::records`], as they stood, so that news of a key can say all about it.
    #[serde(default)]
    pub key_refusals: Vec<KeyRefusals>,
}

impl Entry {
    /// How the entry changes the lists.
    pub fn listings(&self) -> impl Iterator<Item = Listing> {
        let joined = |list, id| Listing { list, item: Item::new(id), present: true };
        let requests = self.wallets.iter().map(move |&wallet| joined(List::Requests(wallet), self.number));
        let movements = self.movements.iter().flat_map(move |it| {
            it.parties().map(move |party| joined(List::Movements(party, it.asset.clone(), it.kind), it.id))
        });
        let payments = self.movements.iter().filter(|_| self.lists_payments).flat_map(|it| self.payment_listings(it));
        self.listings.iter().cloned().chain(requests).chain(movements).chain(payments)
    }
}

/// Money going from one account to another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Movement {
    pub id: u64,
    pub kind: TransactionType,
    pub from: Account,
    pub to: Account,
    pub asset: Symbol,
    pub amount: Amount,
    /// The key that authorised it, if one did.
    pub session_key: Option<Address>,
    /// That key's grant. Format 1 left it out.
    #[serde(default)]
    pub grant_id: Option<u64>,
    /// For a deposit or a payout through the vault.
    #[serde(default)]
    pub origin: Option<Origin>,
}

impl Movement {
    /// The account of the hold or the withdrawal that it belongs to, if any.
    pub(crate) fn escrow(&self) -> Option<Account> {
        match (self.kind, self.from) {
            (TransactionType::EscrowLock, _) => Some(self.to),
            (TransactionType::EscrowUnlock | TransactionType::Withdrawal, Account::Pot(_)) => Some(self.from),
            _ => None,
        }
    }

    /// The broker is no party: its movements are everyone's deposits and withdrawals. Nor is an escrow.
    fn parties(&self) -> impl Iterator<Item = Party> {
        let party = |account, other: Account| match account {
            Account::Wallet(wallet) => Some(Party::Wallet(wallet)),
            Account::Pot(_) if self.escrow().is_some() => None,
            Account::Pot(id) => other.wallet().map(|wallet| Party::Pot(id, wallet)),
        };
        let from = party(self.from, self.to).filter(|_| self.kind != TransactionType::Deposit);
        let to = party(self.to, self.from).filter(|_| self.kind != TransactionType::Withdrawal);
        [Some(Party::Everyone), from, to].into_iter().flatten()
    }
}

/// A change to what a grant has used, or what a wallet's [limits](crate::records::WalletLimits::id) have.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Charge {
    Spent {
        grant: u64,
        asset: Symbol,
        amount: Amount,
    },
    /// Part of a hold, a withdrawal or a payment came back.
    Returned {
        grant: u64,
        asset: Symbol,
        amount: Amount,
    },
    /// The grant was renewed after its terms had run out.
    Reset {
        grant: u64,
    },
}

/// Says that one signer's signature over one message has had its effect. Markers sort by age.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Marker {
    pub stamped: Timestamp,
    pub id: Digest,
}

impl Marker {
    pub(crate) fn new(stamped: Timestamp, digest: Digest, signer: Address) -> Self {
        Self { stamped, id: keccak256([digest.as_slice(), signer.as_bytes()].concat()) }
    }
}

/// Where the journal ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub next: u64,
    /// The ledger's time never goes back from here.
    pub at: Timestamp,
    pub swept_to: Timestamp,
    /// The last link of a hash chain through every entry.
    pub hash: Digest,
}

impl Head {
    pub const EMPTY: Self =
        Self { next: 1, at: Timestamp::from_millis(0), swept_to: Timestamp::from_millis(0), hash: Digest::ZERO };
}

/// An entry with its stored form and its link in the hash chain.
#[derive(Clone, Debug)]
pub struct Sealed {
    pub entry: Arc<Entry>,
    pub bytes: Vec<u8>,
    pub hash: Digest,
}

impl Sealed {
    /// Reads a stored entry, taking its hash on trust.
    pub fn open(hash: Digest, bytes: Vec<u8>) -> Result<Self, codec::DecodeError> {
        Ok(Self { entry: Arc::new(codec::decode(&bytes)?), bytes, hash })
    }

    /// Whether this is, unaltered, the entry that comes after `previous`.
    pub fn follows(&self, previous: &Head) -> bool {
        self.entry.number == previous.next && self.hash == Self::link(previous.hash, &self.bytes)
    }

    pub fn head(&self) -> Head {
        Head { next: self.entry.next, at: self.entry.at, swept_to: self.entry.swept_to, hash: self.hash }
    }

    /// The hash of the entry stored as `bytes`, which follows one with the hash `previous`.
    pub fn link(previous: Digest, bytes: &[u8]) -> Digest {
        let mut hasher = Keccak256::new();
        hasher.update(previous);
        hasher.update(bytes);
        hasher.finalize()
    }
}
