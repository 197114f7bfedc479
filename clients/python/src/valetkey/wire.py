"""The broker's results. Generated from rpc.discover by clients/generate.py. Do not edit."""

from __future__ import annotations

from dataclasses import dataclass, field as _field
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal, TypedDict

from ._core.attempted import Attempted

AppProtocol = Literal["NitroRPC/0.4", "NitroRPC/0.2"]
AppStatus = Literal["open", "closed"]
ApprovalStatus = Literal["pending", "denied", "approved", "expired"]
ChainStatus = Literal["ok", "behind", "stopped"]
HoldStatus = Literal["pending", "settled", "released", "expired"]
Intent = Literal["operate", "deposit", "withdraw"]
KeyStatus = Literal["active", "expired", "revoked", "exhausted", "replaced"]
Operation = Literal["transfer", "app.create", "app.submit", "hold", "settle", "rotate"]
Power = Literal["ask", "delegate", "withdraw"]
Sort = Literal["desc", "asc"]
TransactionType = Literal["transfer", "deposit", "withdrawal", "app_deposit", "app_withdrawal", "escrow_lock", "escrow_unlock"]
WithdrawalStatus = Literal["pending", "paid", "lapsed"]
Reason = Literal["allowance_exceeded", "app_session_exists", "application_mismatch", "approval_resolved", "challenge_expired", "challenge_mismatch", "challenge_used", "forbidden", "hold_resolved", "insufficient_funds", "internal", "invalid_address", "invalid_amount", "invalid_challenge", "invalid_invitation", "invalid_message", "invalid_params", "invalid_session_key", "invalid_signature", "invalid_token", "not_invited", "outcome_unknown", "protocol_mismatch", "quorum_not_reached", "rate_limited", "recipient_denied", "reference_conflict", "replayed", "reserves_short", "scope_denied", "self_transfer", "session_expired", "session_key_taken", "session_paused", "session_replaced", "session_revoked", "signature_required", "stale_ksn", "stale_timestamp", "too_many_keys", "unauthenticated", "unavailable", "unbalanced", "unknown_app_session", "unknown_approval", "unknown_hold", "unknown_method", "unknown_payment", "unknown_session_key", "unknown_user_tag", "unsupported", "unsupported_asset", "version_mismatch", "wrong_direction"]


@dataclass(frozen=True, slots=True)
class AcceptedShortfall:
    asset: str
    block: int
    amount: Decimal


@dataclass(frozen=True, slots=True)
class Allocation:
    """An amount of an asset."""
    asset: str
    amount: Decimal


@dataclass(frozen=True, slots=True)
class Allowance:
    """One line of a policy's spending limits, as written."""
    asset: str
    amount: str


@dataclass(frozen=True, slots=True)
class AllowanceInfo:
    asset: str
    allowance: Decimal
    used: Decimal
    remaining: Decimal
    """Zero for a key that has ended."""
    period: str | None = None
    """Absent for a cap over the key's life."""


@dataclass(frozen=True, slots=True)
class AppDefinition:
    """Who shares a pot, and how they vote. The order of the fields is part of the id."""
    application: str
    protocol: AppProtocol
    participants: list[str]
    weights: list[int]
    quorum: int
    challenge: int
    """Kept and shown, but unused: there is no chain to dispute on."""
    nonce: int


@dataclass(frozen=True, slots=True)
class AppSessionInfo:
    """Who shares a pot, and how they vote. The order of the fields is part of the id."""
    app_session_id: str
    application: str
    protocol: AppProtocol
    participants: list[str]
    weights: list[int]
    quorum: int
    challenge: int
    """Kept and shown, but unused: there is no chain to dispute on."""
    nonce: int
    status: AppStatus
    version: int
    created_at: datetime
    updated_at: datetime
    session_data: str | None = None


@dataclass(frozen=True, slots=True)
class AppSessionUpdate:
    app_session: AppSessionInfo
    participant_allocations: list[Share]


@dataclass(frozen=True, slots=True)
class AppSessions:
    app_sessions: list[AppSessionInfo]


@dataclass(frozen=True, slots=True)
class AppState:
    app_session_id: str
    version: int
    status: AppStatus


@dataclass(frozen=True, slots=True)
class ApprovalInfo(Attempted):
    id: int
    session_key: str
    """The key that asked."""
    application: str
    destination: str
    allocations: list[Allocation]
    reference: str
    status: ApprovalStatus
    expires_at: datetime
    created_at: datetime
    note: str | None = None
    """Untrusted text."""


@dataclass(frozen=True, slots=True)
class ApprovalUpdate:
    approval: ApprovalInfo


@dataclass(frozen=True, slots=True)
class Approvals:
    approvals: list[ApprovalInfo]


@dataclass(frozen=True, slots=True)
class Approved:
    approval: ApprovalInfo
    transactions: list[Transaction]


@dataclass(frozen=True, slots=True)
class AssetInfo:
    token: str
    chain_id: int
    symbol: str
    decimals: int


@dataclass(frozen=True, slots=True)
class Assets:
    assets: list[AssetInfo]


@dataclass(frozen=True, slots=True)
class BalanceUpdate:
    balance_updates: list[Allocation]


@dataclass(frozen=True, slots=True)
class BatchItem:
    """One payment of a `TransferBatch`."""
    destination: str
    asset: str
    amount: Decimal


@dataclass(frozen=True, slots=True)
class Booked:
    transaction: Transaction


@dataclass(frozen=True, slots=True)
class BrokerConfig:
    broker_address: str
    networks: list[Any]
    """Always empty: Clearnode's clients would take the vault for Clearnode's contract."""


@dataclass(frozen=True, slots=True)
class ChainInfo:
    chain_id: int
    status: ChainStatus
    assets: list[Reserves]
    block: int | None = None
    """The last block recorded."""
    vault: str | None = None


@dataclass(frozen=True, slots=True)
class ChainTransaction:
    """A call to send to a chain."""
    chain_id: int
    to: str
    data: str


@dataclass(frozen=True, slots=True)
class Challenge:
    challenge_message: str


@dataclass(frozen=True, slots=True)
class ChangedKeys:
    session_keys: list[str]
    """Those that it changed, by their present addresses."""


@dataclass(frozen=True, slots=True)
class Channels:
    channels: list[Any]


@dataclass(frozen=True, slots=True)
class Delegated:
    session_key: KeyDetails


class Details(TypedDict, total=False):
    """The facts behind a refusal, for programs."""
    asset: str
    available: str
    balance: str
    """What the wallet holds, if that is too little as well."""
    digest: str
    """What a good signature would be over."""
    expected: int
    field: str
    intent: Intent
    limit_of: str
    """`wallet`, if the limit is one that the wallet has set over all of its keys."""
    participant: str
    period: str
    position: int
    """Which signature is at fault, counting from 0."""
    received: int
    required: str
    retry_after_ms: int
    server_time: int
    """In Unix milliseconds, like a request's timestamp."""
    session_key: str
    """The ancestor whose limit has refused a sub-key."""


@dataclass(frozen=True, slots=True)
class Held:
    hold: HoldInfo


@dataclass(frozen=True, slots=True)
class HoldInfo(Attempted):
    id: int
    payer: str
    payee: str
    asset: str
    amount: Decimal
    settled: Decimal
    status: HoldStatus
    reference: str
    expires_at: datetime
    created_at: datetime
    session_key: str | None = None
    """Absent if the payer's own signature made it."""


@dataclass(frozen=True, slots=True)
class Holds:
    holds: list[HoldInfo]


@dataclass(frozen=True, slots=True)
class InvitationCode:
    invitation: str = _field(repr=False)


@dataclass(frozen=True, slots=True)
class KeyDetails:
    """A session key, with its powers and its place among the wallet's keys."""
    id: int
    session_key: str
    application: str
    scope: str
    permissions: list[Operation]
    unrestricted: bool
    """Whether it can spend the whole wallet."""
    status: KeyStatus
    ksn: int
    """How often the grant has moved to a new key."""
    expires_at: datetime
    created_at: datetime
    allowances: list[AllowanceInfo]
    may: list[Power]
    """Those of its powers that the first clients know. See `powers`."""
    paused: bool
    """The key's own flag. A sub-key is also held up while an ancestor is paused."""
    name: str | None = None
    """What its parent called it. Untrusted text."""
    parent: str | None = None
    """For a sub-key: its parent's present address."""
    own_expires_at: datetime | None = None
    """For a sub-key that an ancestor ends sooner: its own end."""
    powers: list[str] | None = None
    """All of its powers. Later releases may add words."""
    refusals: Refusals | None = None
    """Absent if none has been counted."""


@dataclass(frozen=True, slots=True)
class KeyLabel:
    """The grant on whose account a payment was."""
    id: int
    name: str
    """`application`, or `application/name` for a sub-key, as they are now. Untrusted text."""


@dataclass(frozen=True, slots=True)
class KeyList:
    session_keys: list[KeyDetails]
    wallet_limits: list[AllowanceInfo] | None = None
    """What all of the wallet's keys may spend together. Empty if it has set no limits."""


@dataclass(frozen=True, slots=True)
class KeyUpdate:
    """A key was granted, renewed, spent from, refused, paused, resumed or ended."""
    session_key: KeyDetails


@dataclass(frozen=True, slots=True)
class LedgerBalances:
    ledger_balances: list[Allocation]


@dataclass(frozen=True, slots=True)
class LedgerEntries:
    ledger_entries: list[LedgerEntry]


@dataclass(frozen=True, slots=True)
class LedgerEntry:
    """One side of a transaction."""
    id: int
    account_id: str
    account_type: int
    asset: str
    participant: str
    """The wallet on whose behalf the account gained or lost."""
    credit: Decimal
    debit: Decimal
    created_at: datetime


@dataclass(frozen=True, slots=True)
class LedgerTransactions:
    ledger_transactions: list[Transaction]


@dataclass(frozen=True, slots=True)
class Payment:
    """A transaction, with what it was for."""
    id: int
    tx_type: TransactionType
    from_account: str
    to_account: str
    asset: str
    amount: Decimal
    created_at: datetime
    from_account_tag: str | None = None
    hold_id: int | None = None
    reference: str | None = None
    """The payer's."""
    session_key: str | None = None
    """Only for the payer. `get_ledger_transactions` gives it only with `include_keys`."""
    to_account_tag: str | None = None
    tx_hash: str | None = None
    """For a deposit or a withdrawal through the vault."""
    balance: Decimal | None = None
    """That wallet's balance in the asset, right after it."""
    change: Decimal | None = None
    """What it did to that wallet's balance."""
    counterparty: str | None = None
    """The other wallet, or where a withdrawal goes."""
    key: KeyLabel | None = None
    """That wallet's own grant on whose account it was."""
    kind: str | None = None
    """What it was for the wallet that reads it. `kind`, `change` and `balance` are absent if no wallet is named."""
    refund_of: int | None = None
    """For a refund: the id of the payment that it gives back."""


@dataclass(frozen=True, slots=True)
class Payments:
    payments: list[Payment]


@dataclass(frozen=True, slots=True)
class PendingChallenge:
    challenge_message: str
    expires_at: datetime
    typed_data: Any
    """Ready for `eth_signTypedData_v4`."""


@dataclass(frozen=True, slots=True)
class Proof:
    """The `proof` member of a signed call's params."""
    wallet: str
    timestamp: int
    """Unix milliseconds."""
    nonce: str
    signatures: list[str]
    attempt: str | None = None
    """1 to 64 bytes of random text, chosen by the sender and not signed. The result then has `first`."""


@dataclass(frozen=True, slots=True)
class Refusals:
    """How many of a key's changes were refused for a fault of its own or its wallet's."""
    count: int
    reason: str
    """Of the last one."""
    at: datetime


@dataclass(frozen=True, slots=True)
class Registered:
    address: str


@dataclass(frozen=True, slots=True)
class RenewedKey:
    session_key: KeyDetails


@dataclass(frozen=True, slots=True)
class RequestLimits:
    """What a client must know to send safely."""
    message_bytes: int
    """The largest frame or HTTP body that the broker reads."""
    request_window_secs: int
    """For how long after its timestamp a signed request can take effect."""


@dataclass(frozen=True, slots=True)
class Rescanning:
    from_block: int
    """Where the reading begins. It is earlier than was asked if earlier blocks may have been replaced."""


@dataclass(frozen=True, slots=True)
class Reserves:
    """How well the vault backs one asset."""
    asset: str
    token: str
    decimals: int
    owed: Decimal
    """All that the ledger's accounts hold, pending withdrawals included."""
    held: str
    """What the vault had at the last block recorded. It is a decimal, and may be larger than any amount."""


@dataclass(frozen=True, slots=True)
class RevokedKey:
    session_key: str


@dataclass(frozen=True, slots=True)
class RevokedKeys:
    revoked: list[str]


@dataclass(frozen=True, slots=True)
class RotatedKey:
    session_key: str
    ksn: int


@dataclass(frozen=True, slots=True)
class RpcEntry:
    """An accepted change, with all that is needed to check its signatures again."""
    id: int
    sender: str
    req_id: int
    """0 for JSON-RPC, whose id is not signed."""
    method: str
    params: str
    timestamp: int
    req_sig: list[str]
    res_sig: list[str]
    """Always empty: the signatures of answers are not kept."""
    response: str
    nonce: str | None = None
    """For JSON-RPC, the proof's nonce."""
    request: str | None = None
    """For NitroRPC, the `req` array byte for byte."""
    wallet: str | None = None
    """For JSON-RPC, the proof's wallet."""


@dataclass(frozen=True, slots=True)
class RpcHistory:
    rpc_entries: list[RpcEntry]


@dataclass(frozen=True, slots=True)
class ServerTime:
    server_time: int
    """What a request's timestamp is judged by, in Unix milliseconds."""


@dataclass(frozen=True, slots=True)
class Session:
    """A login."""
    address: str
    session_key: str
    success: bool
    jwt_token: str | None = _field(default=None, repr=False)
    """Absent when a token was used to log in."""


@dataclass(frozen=True, slots=True)
class Share:
    """One participant's part of a pot, in one asset."""
    participant: str
    asset: str
    amount: Decimal


@dataclass(frozen=True, slots=True)
class TimeReset:
    """The ledger's time before and after. They are equal if it was not ahead."""
    from_: datetime
    to: datetime


@dataclass(frozen=True, slots=True)
class TimedSession:
    """A login that ends by itself."""
    address: str
    session_key: str
    success: bool
    expires_at: datetime
    jwt_token: str | None = _field(default=None, repr=False)
    """Absent when a token was used to log in."""


@dataclass(frozen=True, slots=True)
class Transaction(Attempted):
    id: int
    tx_type: TransactionType
    from_account: str
    to_account: str
    asset: str
    amount: Decimal
    created_at: datetime
    from_account_tag: str | None = None
    session_key: str | None = None
    """Only for the payer. `get_ledger_transactions` gives it only with `include_keys`."""
    to_account_tag: str | None = None


@dataclass(frozen=True, slots=True)
class Transactions:
    """What a wallet has paid, or been paid, in one change."""
    transactions: list[Transaction]
    reference: str | None = None
    """Only for a batch."""


@dataclass(frozen=True, slots=True)
class UserTag:
    tag: str


@dataclass(frozen=True, slots=True)
class WalletLimitsUpdate:
    wallet_limits: list[AllowanceInfo]
    """Empty if there are none."""


@dataclass(frozen=True, slots=True)
class WalletOverview:
    ledger_balances: list[Allocation]
    session_keys: list[KeyDetails]
    """The live ones, newest first."""
    holds: list[HoldInfo]
    """The pending ones, as payer or payee, newest first."""
    more_holds: bool | None = None
    """Present, and true, if there are more than `holds` has room for."""


@dataclass(frozen=True, slots=True)
class WithdrawalInfo(Attempted):
    id: int
    wallet: str
    to: str
    asset: str
    amount: Decimal
    reference: str
    status: WithdrawalStatus
    deadline: datetime
    """The time of the last block that may redeem its voucher."""
    created_at: datetime
    session_key: str | None = None
    """Absent if the wallet's own signature made it."""
    transaction: ChainTransaction | None = None
    """While it is pending: what makes the vault pay. Anyone may send it."""
    tx_hash: str | None = None
    """Once it is paid."""


@dataclass(frozen=True, slots=True)
class WithdrawalUpdate:
    withdrawal: WithdrawalInfo


@dataclass(frozen=True, slots=True)
class Withdrawals:
    withdrawals: list[WithdrawalInfo]


Event = AppSessionUpdate | ApprovalUpdate | BalanceUpdate | KeyUpdate | Transactions | WithdrawalUpdate
EVENTS: dict[str, type[Event]] = {"app_session": AppSessionUpdate, "approval": ApprovalUpdate, "balance": BalanceUpdate, "session_key": KeyUpdate, "transfer": Transactions, "withdrawal": WithdrawalUpdate}

METHODS: dict[str, tuple[str, list[str]]] = {
    "admin_accept_shortfall": ("admin", ["amount", "asset", "block"]),
    "admin_close_app_session": ("admin", ["app_session_id"]),
    "admin_credit": ("admin", ["amount", "asset", "reference", "wallet"]),
    "admin_debit": ("admin", ["amount", "asset", "reference", "wallet"]),
    "admin_get_payments": ("admin", ["after", "asset", "before", "key_id", "limit", "reference", "session_key", "since", "until", "wallet"]),
    "admin_get_wallet": ("admin", ["wallet"]),
    "admin_invite": ("admin", ["expires_at", "max_uses", "invitee"]),
    "admin_release_hold": ("admin", ["hold_id"]),
    "admin_rescan": ("admin", ["from_block"]),
    "admin_reset_time": ("admin", []),
    "admin_revoke": ("admin", ["wallet", "session_key"]),
    "approve_payment": ("signature", ["allocations", "approval_id", "destination"]),
    "auth_challenge": ("nothing", ["challenge"]),
    "auth_login": ("signature", ["ttl_secs", "wallet"]),
    "auth_request": ("nothing", ["address", "expires_at", "session_key", "allowances", "application", "scope"]),
    "auth_verify": ("nothing", ["challenge", "jwt", "signature"]),
    "close_app_session": ("signature", ["allocations", "app_session_id", "session_data"]),
    "close_channel": ("nothing", []),
    "create_app_session": ("signature", ["allocations", "definition", "session_data"]),
    "create_channel": ("nothing", []),
    "create_hold": ("signature", ["amount", "asset", "expires_at", "payee", "reference"]),
    "create_invitation": ("signature", ["expires_at", "max_uses", "invitee"]),
    "delegate_session_key": ("signature", ["allowances", "expires_at", "session_key", "follows_parent", "name", "scope"]),
    "deny_payment": ("signature", ["approval_id"]),
    "get_app_definition": ("read", ["app_session_id"]),
    "get_app_sessions": ("read", ["limit", "offset", "participant", "sort", "status"]),
    "get_approvals": ("read", ["limit", "offset", "reference", "sort", "status"]),
    "get_assets": ("nothing", ["chain_id"]),
    "get_chain": ("nothing", []),
    "get_channels": ("nothing", []),
    "get_config": ("nothing", []),
    "get_holds": ("read", ["id", "limit", "offset", "sort", "status"]),
    "get_ledger_balances": ("read", ["account_id"]),
    "get_ledger_entries": ("read", ["account_id", "asset", "limit", "offset", "sort", "wallet"]),
    "get_ledger_transactions": ("read", ["account_id", "asset", "include_keys", "limit", "offset", "sort", "tx_type"]),
    "get_payments": ("read", ["after", "asset", "before", "key_id", "limit", "reference", "session_key", "since", "until"]),
    "get_request_limits": ("nothing", []),
    "get_rpc_history": ("read", ["limit", "offset", "sort"]),
    "get_session_keys": ("read", ["include_ended", "limit", "offset"]),
    "get_time": ("nothing", []),
    "get_user_tag": ("read", []),
    "get_withdrawals": ("read", ["limit", "offset", "sort", "status"]),
    "pause_session_keys": ("signature", ["all", "session_keys"]),
    "ping": ("nothing", []),
    "refund": ("signature", ["amount", "payment_id", "reference"]),
    "register": ("signature", ["invitation"]),
    "release_hold": ("signature", ["hold_id"]),
    "renew_sub_key": ("signature", ["session_key", "allowances", "expires_at", "follows_parent"]),
    "request_approval": ("signature", ["allocations", "destination", "reference", "expires_at", "note"]),
    "resize_channel": ("nothing", []),
    "resume_session_keys": ("signature", ["all", "session_keys"]),
    "revoke_session_key": ("signature", ["session_key"]),
    "revoke_session_keys": ("signature", ["all", "session_keys"]),
    "rotate_session_key": ("signature", ["ksn", "new_session_key", "session_key"]),
    "rpc.discover": ("nothing", []),
    "set_wallet_limits": ("signature", ["allowances", "none"]),
    "settle_hold": ("signature", ["amount", "hold_id"]),
    "submit_app_state": ("signature", ["allocations", "app_session_id", "intent", "session_data", "version"]),
    "subscribe_events": ("read", []),
    "transfer": ("signature", ["allocations", "destination", "destination_user_tag", "reference"]),
    "transfer_batch": ("signature", ["reference", "transfers"]),
    "unsubscribe_events": ("nothing", ["subscription"]),
    "withdraw": ("signature", ["amount", "asset", "reference", "to"]),
}
"""What each method needs, and the names of its params."""

LATER_PARAMS: dict[str, list[str]] = {"admin_get_payments": ["key_id", "since", "until"], "delegate_session_key": ["follows_parent"], "get_holds": ["id"], "get_payments": ["key_id", "since", "until"]}
"""The params, by method, that an earlier broker would ignore."""

AFTER_LOOKUP: list[Reason] = ["invalid_address", "reference_conflict", "session_expired", "session_revoked", "session_replaced", "scope_denied", "recipient_denied", "allowance_exceeded", "insufficient_funds", "hold_resolved", "reserves_short", "session_paused", "approval_resolved", "unknown_payment"]
"""These come only after the reference is looked up, so no earlier try had got through by then."""

FINAL: list[Reason] = ["reference_conflict", "replayed", "hold_resolved", "approval_resolved"]
"""Every try at the payment would get one of these, for good."""
