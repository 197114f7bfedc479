//! The one table of methods. The [`Method`] trait, the broker's routes in both dialects, `rpc.discover` and the
//! generated clients all follow from it.
//!
//! A row's second column says who may call it and what must implement it. Until that exists, the server does not compile.
//!
//! | Kind | Needs | Its params implement |
//! |---|---|---|
//! | `open` | Nothing | The server's `Handle` |
//! | `read` | A login or a signature | The ledger's `Query` |
//! | `change` | A signature | The ledger's `SignedChange` |
//! | `payment` | A signature | The ledger's `SignedChange`. They have a `reference`, and the call may have an attempt. |
//! | `brokered_change`, `brokered_payment` | A signature | The server's `HandleSigned` or `HandlePayment`, for one that needs more than the ledger |
//! | `admin_read`, `admin_change` | The admin token | The ledger's `AdminQuery` or `AdminChange` |
//! | `brokered_admin` | The admin token | The server's `Handle` |
//! | `description`, `stream` | | Nothing: each is one method, which the server has built in |

use super::*;
use crate::Policy;

/// Calls the macro `$with` on the rows. It is no part of the stable API.
#[doc(hidden)]
#[macro_export]
macro_rules! for_each_method {
    ($with:ident) => {
        $with! {
            "ping", open, Ping => Pong, "Checks that the broker answers.";
            "get_config", open, GetConfig => BrokerConfig, "Gives the broker's address.";
            "get_time", open, GetTime => ServerTime, "Gives the broker's time, for a client whose clock may be off.";
            "get_request_limits", open, GetRequestLimits => RequestLimits, "Says how large and how old a request may be.";
            "get_assets", open, GetAssets => Assets, "Lists the supported assets.";
            "rpc.discover", description, Discover => serde_json::Value, "Describes these methods, as an OpenRPC document.";

            "auth_request", open, Policy => Challenge, "Checks a policy and issues a challenge for it.";
            "auth_challenge", open, AuthChallenge => PendingChallenge, "Gives the typed data that the wallet must sign.";
            "auth_verify", open, AuthVerify => Session,
                "Logs in with `challenge` and `signature`, or with `jwt`. On NitroRPC, the signature is `sig[0]`.";
            "auth_login", brokered_change, AuthLogin => TimedSession, "Logs in with one signed call.";
            "register", change, Register => Registered, "Makes the wallet a member. The wallet itself signs.";
            "create_invitation", brokered_change, CreateInvitation => InvitationCode,
                "Makes a code with which others can register. The wallet itself signs.";

            "get_session_keys", read, GetKeyDetails => KeyList,
                "Lists the wallet's session keys, newest first, and the wallet's limits. `limit` is 100 by default.";
            "revoke_session_key", change, RevokeSessionKey => RevokedKey, "Ends a session key for good.";
            "rotate_session_key", change, RotateSessionKey => RotatedKey, "Moves a grant to a new key.";
            "delegate_session_key", brokered_change, DelegateSessionKey => Delegated,
                "Gives another key part of the signing key's budget. Both keys sign.";
            "renew_sub_key", change, RenewSubKey => RenewedKey,
                "Gives a sub-key other limits or another end. The wallet signs, or an ancestor.";
            "set_wallet_limits", change, SetWalletLimits => WalletLimitsUpdate,
                "Caps what all of the wallet's keys spend together. The wallet itself signs.";
            "pause_session_keys", change, PauseSessionKeys => ChangedKeys,
                "Stops keys from making changes, until they are resumed. The wallet signs, or a key with `may:pause`.";
            "resume_session_keys", change, ResumeSessionKeys => ChangedKeys, "Lifts the pause of keys. The wallet itself signs.";
            "revoke_session_keys", change, RevokeSessionKeys => ChangedKeys,
                "Ends many keys for good, with their sub-keys. The wallet itself signs.";

            "request_approval", payment, RequestApproval => ApprovalUpdate, "Asks the key's wallet for a payment.";
            "approve_payment", change, ApprovePayment => Approved, "Makes the payment that a key has asked for. The wallet itself signs.";
            "deny_payment", change, DenyPayment => ApprovalUpdate, "Turns down a payment that a key has asked for.";
            "get_approvals", read, GetApprovals => Approvals, "Lists what the wallet's keys have asked for.";

            "get_ledger_balances", read, GetLedgerBalances => LedgerBalances,
                "Gives the balance in each asset that an account has ever held. The account is the wallet's by \
                 default.";
            "transfer", payment, Transfer => Transactions,
                "Pays another wallet, named by `destination` or by `destination_user_tag`, all or nothing.";
            "transfer_batch", payment, TransferBatch => Transactions, "Pays many wallets with one signature, all or nothing.";

            "create_hold", payment, CreateHold => Held, "Reserves funds and allowance for a payee.";
            "settle_hold", change, SettleHold => Held, "Takes up to the amount held, and returns the rest.";
            "release_hold", change, ReleaseHold => Held, "Returns all of a hold to its payer.";
            "get_holds", read, FindHolds => Holds, "Lists the wallet's holds, as payer or payee.";
            "refund", payment, Refund => Transactions, "Gives back part or all of a payment that the wallet has received.";

            "get_chain", open, GetChain => ChainInfo, "Says how the chain is being read, and what the vault holds.";
            "withdraw", brokered_payment, Withdraw => WithdrawalUpdate, "Sets funds aside, and gives the call that pays them out of the vault.";
            "get_withdrawals", read, GetWithdrawals => Withdrawals, "Lists the wallet's withdrawals.";

            "create_app_session", change, CreateAppSession => AppState, "Opens a pot that several wallets share.";
            "submit_app_state", change, SubmitAppState => AppState, "Changes a pot's split, by vote.";
            "close_app_session", change, CloseAppSession => AppState, "Pays a pot out, by vote.";
            "get_app_sessions", read, GetAppSessions => AppSessions, "Lists a wallet's app sessions.";
            "get_app_definition", read, GetAppDefinition => AppDefinition, "Gives an app session's definition.";

            "get_payments", read, GetPayments => Payments, "Lists the wallet's transactions by cursor, with their references.";
            "get_ledger_transactions", read, GetLedgerTransactions => LedgerTransactions, "Lists an account's transactions.";
            "get_ledger_entries", read, GetLedgerEntries => LedgerEntries, "Lists an account's credits and debits.";
            "get_rpc_history", read, GetRpcHistory => RpcHistory, "Lists the wallet's accepted changes, as signed.";
            "get_user_tag", read, GetUserTag => UserTag, "Gives the short name by which the wallet can be paid.";
            "subscribe_events", stream, SubscribeEvents => u64, "Streams the wallet's events. JSON-RPC over WebSocket only.";

            "get_channels", open, GetChannels => Channels, "Lists no channels: the broker has none.";
            "create_channel", open, CreateChannel => (), "Always refused: the broker has no channels.";
            "resize_channel", open, ResizeChannel => (), "Always refused: the broker has no channels.";
            "close_channel", open, CloseChannel => (), "Always refused: the broker has no channels.";

            "admin_credit", admin_change, AdminCredit => Booked,
                "Books a deposit, from the broker's address. Its reference is unique among all of the operator's.";
            "admin_debit", admin_change, AdminDebit => Booked,
                "Books a withdrawal, to the broker's address. Its reference is unique among all of the operator's.";
            "admin_revoke", admin_change, AdminRevoke => RevokedKeys,
                "Ends one session key of a wallet. With none named, it ends all of the wallet's keys and plain \
                 logins.";
            "admin_invite", brokered_admin, AdminInvite => InvitationCode, "Makes a code with which wallets can register.";
            "admin_close_app_session", admin_change, AdminCloseAppSession => AppState, "Pays a pot out as it stands.";
            "admin_release_hold", admin_change, AdminReleaseHold => Held, "Returns all of a hold to its payer.";
            "admin_get_payments", admin_read, AdminGetPayments => Payments,
                "Lists a wallet's transactions by cursor, with every reference and key. With no wallet, it lists \
                 everyone's, each once, without one wallet's fields such as `change`. A transfer of format 1 is not \
                 found by its payee and its reference together.";
            "admin_get_wallet", admin_read, AdminGetWallet => WalletOverview,
                "Gives a wallet's balances, live keys and pending holds. Beyond 10,000 holds, it adds `more_holds`.";
            "admin_rescan", admin_change, AdminRescan => Rescanning, "Reads the chain again from a block, and lifts a stop.";
            "admin_accept_shortfall", brokered_admin, AdminAcceptShortfall => AcceptedShortfall,
                "Accepts the fall in the vault's balance that this broker has found, and no other. A repeat changes \
                 nothing, and an amount of 0 takes it back.";
            "admin_reset_time", brokered_admin, AdminResetTime => TimeReset, "Sets the ledger's time back to the broker's clock.";
        }
    };
}

macro_rules! needs {
    (open) => {
        Needs::Nothing
    };
    (description) => {
        Needs::Nothing
    };
    (read) => {
        Needs::Read
    };
    (stream) => {
        Needs::Read
    };
    (change) => {
        Needs::Signature
    };
    (payment) => {
        Needs::Signature
    };
    (brokered_change) => {
        Needs::Signature
    };
    (brokered_payment) => {
        Needs::Signature
    };
    (admin_read) => {
        Needs::Admin
    };
    (admin_change) => {
        Needs::Admin
    };
    (brokered_admin) => {
        Needs::Admin
    };
}

macro_rules! referenced {
    (payment, $params:ty) => {
        impl Referenced for $params {
            fn reference(&self) -> Option<&str> {
                // The field is optional in some.
                Option::<&String>::from(&self.reference).map(String::as_str)
            }
        }
    };
    (brokered_payment, $params:ty) => {
        referenced!(payment, $params);
    };
    ($other:ident, $params:ty) => {};
}

macro_rules! implement {
    ($($name:literal, $kind:ident, $params:ty => $result:ty, $summary:literal;)*) => {$(
        impl Method for $params {
            const NAME: &'static str = $name;
            const NEEDS: Needs = needs!($kind);
            const SUMMARY: &'static str = $summary;
            type Result = $result;
        }

        referenced!($kind, $params);
    )*};
}

for_each_method!(implement);

// Programs build it field by field, so it could not gain the params that its method has since.
impl Method for GetHolds {
    const NAME: &'static str = FindHolds::NAME;
    const NEEDS: Needs = FindHolds::NEEDS;
    const SUMMARY: &'static str = FindHolds::SUMMARY;
    type Result = Holds;
}
