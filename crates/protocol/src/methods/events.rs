use schemars::{Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};

use super::{
    Allocation, AppSessionInfo, ApprovalUpdate, KeyDetails, KeyInfo, Share, Transaction, Transactions, WithdrawalUpdate,
};

params! {
    pub struct SubscribeEvents {}
}

impl SubscribeEvents {
    pub const NOTIFICATION: &str = "event";
    pub const UNSUBSCRIBE: &str = "unsubscribe_events";
}

/// Each row has the variant of [`Event`], its `type` on the wire, and all that the broker sends beside that.
macro_rules! events {
    ($($(#[$attribute:meta])* $variant:ident($body:ty) = $name:literal, $sent:ty;)*) => {
        /// Something that has happened to a wallet, and is on disk.
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(tag = "type")]
        #[non_exhaustive]
        pub enum Event {
            $($(#[$attribute])* #[serde(rename = $name)] $variant($body),)*
            /// An event from a broker newer than this crate.
            #[serde(other, rename = "other")]
            Other,
        }

        /// The kinds of [`Event`]. The server does not compile until it says where each comes from.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum EventKind {
            $($variant,)*
        }

        impl EventKind {
            /// In the order in which the events of one change are sent.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its `type`.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What it has beside its `type`.
            pub fn schema(self, schemas: &mut SchemaGenerator) -> Schema {
                match self { $(Self::$variant => schemas.subschema_for::<$sent>(),)* }
            }
        }
    };
}

// The events of one change are sent in the order of these rows, and clients may count on that.
events! {
    Balance(BalanceUpdate) = "balance", BalanceUpdate;
    /// A key was granted, renewed, spent from, refused, paused, resumed or ended.
    SessionKey(KeyUpdate) = "session_key", DetailedKeyUpdate;
    AppSession(AppSessionUpdate) = "app_session", AppSessionUpdate;
    Withdrawal(Box<WithdrawalUpdate>) = "withdrawal", WithdrawalUpdate;
    Approval(Box<ApprovalUpdate>) = "approval", ApprovalUpdate;
    Transfer(Transactions) = "transfer", TransferUpdate;
}

/// An [`Event`], with all that the broker says of a key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum DetailedEvent {
    /// A key was granted, renewed, spent from, refused, paused, resumed or ended.
    #[non_exhaustive]
    SessionKey { session_key: KeyDetails },
    /// An event of any other type.
    #[serde(untagged)]
    Plain(Event),
}

impl From<DetailedEvent> for Event {
    fn from(event: DetailedEvent) -> Self {
        match event {
            DetailedEvent::SessionKey { session_key } => Self::SessionKey(KeyUpdate { session_key: session_key.key }),
            DetailedEvent::Plain(event) => event,
        }
    }
}

results! {
    pub struct BalanceUpdate {
        pub balance_updates: Vec<Allocation>,
    }

    pub struct AppSessionUpdate {
        pub app_session: AppSessionInfo,
        pub participant_allocations: Vec<Share>,
    }

    /// A key was granted, renewed, spent from, refused, paused, resumed or ended.
    #[schemars(rename = "KeyUpdate")]
    pub struct DetailedKeyUpdate {
        pub session_key: KeyDetails,
    }

    /// What a wallet has paid, or been paid, in one change.
    pub struct TransferUpdate {
        pub transactions: Vec<Transaction>,
        /// Only for a batch.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub reference: Option<String>,
    }

    pub struct KeyUpdate {
        pub session_key: KeyInfo,
    }
}
