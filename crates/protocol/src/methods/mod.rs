//! Every method, named by the type of its params.

mod admin;
mod approvals;
mod apps;
mod auth;
mod chain;
mod channels;
mod controls;
mod cursor;
mod events;
mod history;
mod holds;
mod info;
mod invitations;
mod keys;
mod page;
mod payments;

use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

pub use self::{
    admin::*, approvals::*, apps::*, auth::*, chain::*, channels::*, controls::*, cursor::*, events::*, history::*,
    holds::*, info::*, invitations::*, keys::*, page::*, payments::*,
};
use crate::{Policy, wire::FromField};

/// The params of a method, and what is known about it.
pub trait Method: FromField + JsonSchema + Serialize + Send + Sync + 'static {
    const NAME: &'static str;
    const NEEDS: Needs;
    const SUMMARY: &'static str;
    type Result: JsonSchema + Serialize + DeserializeOwned + Send + 'static;
}

keywords! {
    /// What a caller must show.
    #[non_exhaustive]
    pub enum Needs {
        Nothing = "nothing",
        /// A login, or a fresh signature.
        Read = "read",
        Signature = "signature",
        Admin = "admin",
    }
}

macro_rules! methods {
    ($($name:literal, $needs:ident, $params:ty => $result:ty, $summary:literal;)*) => {$(
        impl Method for $params {
            const NAME: &'static str = $name;
            const NEEDS: Needs = Needs::$needs;
            const SUMMARY: &'static str = $summary;
            type Result = $result;
        }
    )*};
}

methods! {
    "ping", Nothing, Ping => Pong, "Checks that the broker answers.";
    "get_config", Nothing, GetConfig => BrokerConfig, "Gives the broker's address.";
    "get_time", Nothing, GetTime => ServerTime, "Gives the broker's time, for a client whose clock may be off.";
    "get_assets", Nothing, GetAssets => Assets, "Lists the supported assets.";
    "rpc.discover", Nothing, Discover => serde_json::Value, "Describes these methods, as an OpenRPC document.";

    "auth_request", Nothing, Policy => Challenge, "Checks a policy and issues a challenge for it.";
    "auth_challenge", Nothing, AuthChallenge => PendingChallenge, "Gives the typed data that the wallet must sign.";
    "auth_verify", Nothing, AuthVerify => Session, "Logs in with a signed policy, or with a token.";
    "auth_login", Signature, AuthLogin => TimedSession, "Logs in with one signed call.";
    "register", Signature, Register => Registered, "Makes the signing wallet a member.";
    "create_invitation", Signature, CreateInvitation => InvitationCode, "Makes a code with which others can register.";

    "get_session_keys", Read, GetSessionKeys => SessionKeys, "Lists the wallet's session keys, newest first.";
    "get_session_keys", Read, GetKeyDetails => KeyList, "Lists the wallet's session keys, newest first.";
    "revoke_session_key", Signature, RevokeSessionKey => RevokedKey, "Ends a session key for good.";
    "rotate_session_key", Signature, RotateSessionKey => RotatedKey, "Moves a grant to a new key.";
    "delegate_session_key", Signature, DelegateSessionKey => Delegated, "Gives another key part of the signing key's budget.";
    "pause_session_keys", Signature, PauseSessionKeys => ChangedKeys, "Stops keys from making changes, until they are resumed.";
    "resume_session_keys", Signature, ResumeSessionKeys => ChangedKeys, "Lifts the pause of keys.";
    "revoke_session_keys", Signature, RevokeSessionKeys => ChangedKeys, "Ends many keys for good, with their sub-keys.";

    "request_approval", Signature, RequestApproval => ApprovalUpdate, "Asks the key's wallet for a payment.";
    "approve_payment", Signature, ApprovePayment => Approved, "Makes the payment that a key has asked for.";
    "deny_payment", Signature, DenyPayment => ApprovalUpdate, "Turns down a payment that a key has asked for.";
    "get_approvals", Read, GetApprovals => Approvals, "Lists what the wallet's keys have asked for.";

    "get_ledger_balances", Read, GetLedgerBalances => LedgerBalances, "Gives an account's balances.";
    "transfer", Signature, Transfer => Transactions, "Pays another wallet, all or nothing.";

    "create_hold", Signature, CreateHold => Held, "Reserves funds and allowance for a payee.";
    "settle_hold", Signature, SettleHold => Held, "Takes up to the amount held, and returns the rest.";
    "release_hold", Signature, ReleaseHold => Held, "Returns all of a hold to its payer.";
    "get_holds", Read, GetHolds => Holds, "Lists the wallet's holds, as payer or payee.";

    "get_chain", Nothing, GetChain => ChainInfo, "Says how the chain is being read, and what the vault holds.";
    "withdraw", Signature, Withdraw => WithdrawalUpdate, "Sets funds aside, and gives the call that pays them out of the vault.";
    "get_withdrawals", Read, GetWithdrawals => Withdrawals, "Lists the wallet's withdrawals.";

    "create_app_session", Signature, CreateAppSession => AppState, "Opens a pot that several wallets share.";
    "submit_app_state", Signature, SubmitAppState => AppState, "Changes a pot's split, by vote.";
    "close_app_session", Signature, CloseAppSession => AppState, "Pays a pot out, by vote.";
    "get_app_sessions", Read, GetAppSessions => AppSessions, "Lists a wallet's app sessions.";
    "get_app_definition", Read, GetAppDefinition => AppDefinition, "Gives an app session's definition.";

    "get_payments", Read, GetPayments => Payments, "Lists the wallet's transactions by cursor, with their references.";
    "get_ledger_transactions", Read, GetLedgerTransactions => LedgerTransactions, "Lists an account's transactions.";
    "get_ledger_entries", Read, GetLedgerEntries => LedgerEntries, "Lists an account's credits and debits.";
    "get_rpc_history", Read, GetRpcHistory => RpcHistory, "Lists the wallet's accepted changes, as signed.";
    "get_user_tag", Read, GetUserTag => UserTag, "Gives the short name by which the wallet can be paid.";
    "subscribe_events", Read, SubscribeEvents => u64, "Streams the wallet's events. JSON-RPC over WebSocket only.";

    "get_channels", Nothing, GetChannels => Channels, "Lists no channels: the broker has none.";
    "create_channel", Nothing, CreateChannel => (), "Always refused: the broker has no channels.";
    "resize_channel", Nothing, ResizeChannel => (), "Always refused: the broker has no channels.";
    "close_channel", Nothing, CloseChannel => (), "Always refused: the broker has no channels.";

    "admin_credit", Admin, AdminCredit => Booked, "Books a deposit.";
    "admin_debit", Admin, AdminDebit => Booked, "Books a withdrawal.";
    "admin_revoke", Admin, AdminRevoke => RevokedKeys, "Ends one session key of a wallet, or all of them.";
    "admin_invite", Admin, AdminInvite => InvitationCode, "Makes a code with which wallets can register.";
    "admin_close_app_session", Admin, AdminCloseAppSession => AppState, "Pays a pot out as it stands.";
    "admin_release_hold", Admin, AdminReleaseHold => Held, "Returns all of a hold to its payer.";
    "admin_get_payments", Admin, AdminGetPayments => Payments, "Lists a wallet's transactions by cursor, or everyone's.";
    "admin_get_wallet", Admin, AdminGetWallet => WalletOverview, "Gives a wallet's balances, live keys and pending holds.";
    "admin_rescan", Admin, AdminRescan => Rescanning, "Reads the chain again from a block, and lifts a stop.";
    "admin_reset_time", Admin, AdminResetTime => TimeReset, "Sets the ledger's time back to the broker's clock.";
}
