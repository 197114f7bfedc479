//! The records that make up the ledger's current state.

mod app_session;
mod approval;
mod asset;
mod backfill;
pub(crate) mod chain;
mod closing_balances;
mod escrow;
mod grant;
mod hold;
mod invitation;
mod key_orders;
pub(crate) mod kind;
mod lookups;
mod milestone;
mod reference;
mod refunds;
mod refusals;
mod sub_keys;
mod wallet;
mod wallet_limits;
mod withdrawal;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use valetkey_protocol::{
    Account, Address, Amount, Digest, Symbol,
    methods::{AppStatus, ApprovalStatus, Share},
};

use self::kind::RecordKind;
pub use self::{
    app_session::{AppSession, AppSessionId},
    approval::{Approval, ApprovalName, OpenApprovals},
    asset::{AssetTerms, UsedAssets},
    backfill::{AccountBackfill, Backfill},
    chain::{BackedAsset, Chain, Deposit, StrayRedemption, Waypoint},
    closing_balances::ClosingBalances,
    grant::{Delegation, Ending, Grant, SessionKey},
    hold::Hold,
    invitation::Invitation,
    key_orders::KeyOrders,
    lookups::{count_children, live_grants},
    milestone::{Milestone, Occasion},
    reference::{FirstBatch, Reference},
    refunds::Refunds,
    refusals::KeyRefusals,
    sub_keys::{LiveSubKey, SubKeyring},
    wallet::{KeySummary, Keyring, KnownSigner, LiveKey, Tag, Wallet},
    wallet_limits::WalletLimits,
    withdrawal::{VoucherId, Withdrawal},
};
pub(crate) use self::{escrow::escrow_id, key_orders::KeyChange};
pub use crate::money::{Balances, Pot, Spending};
use crate::{Item, List};

/// A kind of record.
pub trait Stored: Clone + Into<Record> {
    type Id;

    fn key_for(id: Self::Id) -> Key;
    fn from_record(record: Record) -> Option<Arc<Self>>;
}

macro_rules! records {
    ($($kind:ident($id:ty) = |$record:ident| $id_of:expr, in $table:literal by $key:expr, since $format:literal;)*) => {
        /// Every kind of record.
        pub(crate) const KINDS: &[RecordKind] = &[$(
            RecordKind { name: stringify!($kind), table: $table, key: &$key, format: $format },
        )*];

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

// The place of a row is stored, so a new one goes last. It needs a table in the migration of its format, and either a
// place in `plain_record!` or an arm in each match on records. Nothing compiles without those.
records! {
    AssetTerms(Symbol) = |terms| terms.symbol.clone(), in "assets" by ["symbol"], since 1;
    Wallet(Address) = |wallet| wallet.address, in "wallets" by ["address"], since 1;
    Balances(Address) = |balances| balances.wallet(), in "balances" by ["wallet"], since 1;
    Tag(String) = |tag| tag.tag.clone(), in "tags" by ["tag"], since 1;
    Keyring(Address) = |keyring| keyring.wallet, in "keyrings" by ["wallet"], since 1;
    Grant(u64) = |grant| grant.id, in "grants" by ["id"], since 1;
    SessionKey(Address) = |key| key.address, in "session_keys" by ["address"], since 1;
    Reference((Address, String)) = |reference| (reference.owner, reference.text.clone()), in "payment_references" by ["owner", "text"], since 1;
    AppSession(u64) = |session| session.number, in "app_sessions" by ["number"], since 1;
    AppSessionId(Digest) = |id| id.id, in "app_session_ids" by ["id"], since 1;
    Hold(u64) = |hold| hold.id, in "holds" by ["id"], since 1;
    Invitation(Digest) = |invitation| invitation.code_hash, in "invitations" by ["code_hash"], since 1;
    Milestone(Occasion) = |milestone| milestone.occasion, in "milestones" by ["occasion"], since 2;
    KnownSigner(Address) = |signer| signer.address, in "known_signers" by ["address"], since 2;
    Backfill(()) = |_only| (), in "backfill" by [], since 2;
    UsedAssets(()) = |_only| (), in "used_assets" by [], since 2;
    Chain(()) = |_only| (), in "chain" by [], since 2;
    Deposit((Digest, Address, u32)) = |deposit| (deposit.tx_hash, deposit.token, deposit.position), in "deposits" by ["tx_hash", "token", "position"], since 2;
    Withdrawal(u64) = |withdrawal| withdrawal.id, in "withdrawals" by ["id"], since 2;
    VoucherId(Digest) = |voucher| voucher.id, in "voucher_ids" by ["id"], since 2;
    StrayRedemption(Digest) = |stray| stray.id, in "stray_redemptions" by ["id"], since 2;
    SubKeyring(Address) = |keyring| keyring.wallet, in "sub_keyrings" by ["wallet"], since 2;
    Approval(u64) = |approval| approval.id, in "approvals" by ["id"], since 2;
    ApprovalName((Address, String)) = |name| (name.wallet, name.reference.clone()), in "approval_names" by ["wallet", "reference"], since 2;
    OpenApprovals(u64) = |open| open.root, in "open_approvals" by ["root"], since 2;
    KeyOrders(Address) = |orders| orders.wallet, in "key_orders" by ["wallet"], since 4;
    FirstBatch(String) = |batch| batch.reference.clone(), in "first_batches" by ["reference"], since 4;
    WalletLimits(Address) = |limits| limits.wallet, in "wallet_limits" by ["wallet"], since 5;
    KeyRefusals(u64) = |refusals| refusals.grant_id, in "key_refusals" by ["grant_id"], since 5;
    ClosingBalances((u64, Address)) = |closing| (closing.entry, closing.wallet), in "closing_balances" by ["entry", "wallet"], since 5;
    AccountBackfill(()) = |_only| (), in "account_backfill" by [], since 5;
    Refunds(u64) = |refunds| refunds.payment_id, in "refunds" by ["payment_id"], since 6;
}

/// Matches the records that only note a fact: they hold no money, are in no list, and never fall due.
macro_rules! plain_record {
    () => {
        Record::Tag(_)
            | Record::Keyring(_)
            | Record::SessionKey(_)
            | Record::AppSessionId(_)
            | Record::Invitation(_)
            | Record::Milestone(_)
            | Record::KnownSigner(_)
            | Record::Backfill(_)
            | Record::UsedAssets(_)
            | Record::Chain(_)
            | Record::Deposit(_)
            | Record::VoucherId(_)
            | Record::StrayRedemption(_)
            | Record::SubKeyring(_)
            | Record::ApprovalName(_)
            | Record::OpenApprovals(_)
            | Record::FirstBatch(_)
            | Record::KeyRefusals(_)
            | Record::ClosingBalances(_)
            | Record::AccountBackfill(_)
            | Record::Refunds(_)
    };
}
pub(crate) use plain_record;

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
            Self::AssetTerms(_)
            | Self::Wallet(_)
            | Self::Grant(_)
            | Self::Reference(_)
            | Self::Approval(_)
            | Self::KeyOrders(_)
            | Self::WalletLimits(_)
            | plain_record!() => Vec::new(),
        }
    }

    /// Whether no entry will change it again.
    pub(crate) fn is_final(&self) -> bool {
        match self {
            Self::AppSession(session) => session.status == AppStatus::Closed,
            Self::Approval(approval) => approval.status != ApprovalStatus::Pending,
            Self::AssetTerms(_)
            | Self::Wallet(_)
            | Self::Balances(_)
            | Self::Grant(_)
            | Self::Reference(_)
            | Self::Hold(_)
            | Self::Withdrawal(_)
            | Self::KeyOrders(_)
            | Self::WalletLimits(_)
            | plain_record!() => false,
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
            Self::KeyOrders(orders) => orders.memberships(),
            Self::AssetTerms(_)
            | Self::Wallet(_)
            | Self::Balances(_)
            | Self::Reference(_)
            | Self::WalletLimits(_)
            | plain_record!() => Vec::new(),
        }
    }
}
