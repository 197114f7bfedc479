//! The records that make up the ledger's current state.

mod app_session;
mod approval;
mod asset;
mod backfill;
mod chain;
mod grant;
mod hold;
mod invitation;
mod milestone;
mod reference;
mod sub_keys;
mod wallet;
mod withdrawal;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Account, Address, Amount, Digest, Symbol,
    methods::{AppStatus, ApprovalStatus, Share},
};

pub use self::{
    app_session::{AppSession, AppSessionId},
    approval::{Approval, ApprovalName, OpenApprovals},
    asset::{AssetTerms, UsedAssets},
    backfill::Backfill,
    chain::{BackedAsset, Chain, Deposit, StrayRedemption},
    grant::{Delegation, Ending, Grant, SessionKey},
    hold::Hold,
    invitation::Invitation,
    milestone::{Milestone, Occasion},
    reference::Reference,
    sub_keys::{LiveSubKey, SubKeyring, count_children, live_grants},
    wallet::{Keyring, KnownSigner, LiveKey, Tag, Wallet},
    withdrawal::{VoucherId, Withdrawal},
};
pub use crate::money::{Balances, Pot, Spending};
use crate::{Item, List};

/// A kind of record.
pub trait Stored: Clone + Into<Record> {
    type Id;

    fn key_for(id: Self::Id) -> Key;
    fn from_record(record: Record) -> Option<Arc<Self>>;
}

macro_rules! records {
    ($($kind:ident($id:ty) = |$record:ident| $id_of:expr;)*) => {
        /// Names one record.
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum Key { $($kind($id)),* }

        /// A record of any kind. Clones share it.
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum Record { $($kind(Arc<$kind>)),* }

        impl Record {
            pub fn key(&self) -> Key {
                match self { $(Self::$kind($record) => Key::$kind($id_of)),* }
            }
        }

        $(
            impl From<$kind> for Record {
                fn from(record: $kind) -> Self {
                    Self::$kind(Arc::new(record))
                }
            }

            impl Stored for $kind {
                type Id = $id;

                fn key_for(id: $id) -> Key {
                    Key::$kind(id)
                }

                fn from_record(record: Record) -> Option<Arc<Self>> {
                    if let Record::$kind(record) = record { Some(record) } else { None }
                }
            }
        )*
    };
}

records! {
    AssetTerms(Symbol) = |terms| terms.symbol.clone();
    Wallet(Address) = |wallet| wallet.address;
    Balances(Address) = |balances| balances.wallet();
    Tag(String) = |tag| tag.tag.clone();
    Keyring(Address) = |keyring| keyring.wallet;
    Grant(u64) = |grant| grant.id;
    SessionKey(Address) = |key| key.address;
    Reference((Address, String)) = |reference| (reference.owner, reference.text.clone());
    AppSession(u64) = |session| session.number;
    AppSessionId(Digest) = |id| id.id;
    Hold(u64) = |hold| hold.id;
    Invitation(Digest) = |invitation| invitation.code_hash;
    Milestone(Occasion) = |milestone| milestone.occasion;
    KnownSigner(Address) = |signer| signer.address;
    Backfill(()) = |_only| ();
    UsedAssets(()) = |_only| ();
    Chain(()) = |_only| ();
    Deposit((Digest, Address, u32)) = |deposit| (deposit.tx_hash, deposit.token, deposit.position);
    Withdrawal(u64) = |withdrawal| withdrawal.id;
    VoucherId(Digest) = |voucher| voucher.id;
    StrayRedemption(Digest) = |stray| stray.id;
    SubKeyring(Address) = |keyring| keyring.wallet;
    Approval(u64) = |approval| approval.id;
    ApprovalName((Address, String)) = |name| (name.wallet, name.reference.clone());
    OpenApprovals(u64) = |open| open.root;
}

/// Where the money of a hold or a withdrawal waits: its id, as 32 bytes.
fn escrow_account(id: u64) -> Account {
    Digest::left_padding_from(&id.to_be_bytes()).into()
}

/// Undoes [`escrow_account`].
pub(crate) fn escrow_id(account: Account) -> Option<u64> {
    let Account::Pot(bytes) = account else { return None };
    bytes.last_chunk().copied().map(u64::from_be_bytes).filter(|id| escrow_account(*id) == account)
}

impl Record {
    /// The money that the record holds.
    pub fn holdings(&self) -> Vec<(Account, Symbol, Amount)> {
        match self {
            Self::Balances(it) => {
                it.rows().into_iter().map(|row| (it.wallet().into(), row.asset, row.amount)).collect()
            }
            Self::Hold(it) => vec![(it.account(), it.asset.clone(), it.locked())],
            Self::Withdrawal(it) => vec![(it.account(), it.asset.clone(), it.locked())],
            Self::AppSession(it) => {
                let holding =
                    |share: &Share| (it.id.into(), share.asset.clone(), it.pot.held(share.participant, &share.asset));
                it.pot.split().iter().map(holding).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Whether no entry will change it again.
    pub(crate) fn is_final(&self) -> bool {
        match self {
            Self::AppSession(session) => session.status == AppStatus::Closed,
            Self::Approval(approval) => approval.status != ApprovalStatus::Pending,
            _ => false,
        }
    }

    /// The lists that the record belongs in, as it stands.
    pub fn memberships(&self) -> Vec<(List, Item)> {
        match self {
            Self::Grant(grant) => grant.memberships(),
            Self::Hold(hold) => hold.memberships(),
            Self::AppSession(session) => session.memberships(),
            Self::Withdrawal(withdrawal) => withdrawal.memberships(),
            Self::Approval(approval) => approval.memberships(),
            _ => Vec::new(),
        }
    }
}
