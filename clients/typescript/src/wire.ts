// Generated from rpc.discover by clients/generate.py. Do not edit.

/** A whole number that a client chose. It comes as a bigint if a number cannot hold it. */
export type Wide = number | bigint;

export interface Attempted {
  /** Whether a request under this attempt made the change. Otherwise it had been made before. */
  readonly first?: boolean;
}

export interface AcceptedShortfall {
  asset: Symbol;
  block: number;
  amount: Amount;
}

/** A wallet, an app session or a hold */
export type Account = `0x${string}`;

/** In one letter case, or in EIP-55 case */
export type Address = `0x${string}`;

/** An amount of an asset. */
export interface Allocation {
  asset: Symbol;
  amount: Amount;
}

/** One line of a policy's spending limits, as written. */
export interface Allowance {
  asset: string;
  amount: string;
}

export interface AllowanceInfo {
  asset: Symbol;
  allowance: Amount;
  used: Amount;
  /** Zero for a key that has ended. */
  remaining: Amount;
  /** Absent for a cap over the key's life. */
  period?: Period;
}

/** An exact decimal */
export type Amount = string;

/** Who shares a pot, and how they vote. The order of the fields is part of the id. */
export interface AppDefinition {
  application: string;
  protocol: AppProtocol;
  participants: Address[];
  weights: Wide[];
  quorum: Wide;
  /** Kept and shown, but unused: there is no chain to dispute on. */
  challenge: Wide;
  nonce: Wide;
}

export type AppProtocol = "NitroRPC/0.4" | "NitroRPC/0.2";

/** Who shares a pot, and how they vote. The order of the fields is part of the id. */
export interface AppSessionInfo {
  app_session_id: FixedBytes;
  application: string;
  protocol: AppProtocol;
  participants: Address[];
  weights: Wide[];
  quorum: Wide;
  /** Kept and shown, but unused: there is no chain to dispute on. */
  challenge: Wide;
  nonce: Wide;
  status: AppStatus;
  version: number;
  created_at: Timestamp;
  updated_at: Timestamp;
  session_data?: string;
}

export interface AppSessionUpdate {
  app_session: AppSessionInfo;
  participant_allocations: Share[];
}

export interface AppSessions {
  app_sessions: AppSessionInfo[];
}

export interface AppState {
  app_session_id: FixedBytes;
  version: number;
  status: AppStatus;
}

export type AppStatus = "open" | "closed";

export interface ApprovalInfo {
  id: number;
  /** The key that asked. */
  session_key: Address;
  application: string;
  destination: Address;
  allocations: Allocation[];
  reference: string;
  status: ApprovalStatus;
  expires_at: Timestamp;
  created_at: Timestamp;
  /** Untrusted text. */
  note?: string;
}

export type ApprovalStatus = "pending" | "denied" | "approved" | "expired";

export interface ApprovalUpdate {
  approval: ApprovalInfo;
}

export interface Approvals {
  approvals: ApprovalInfo[];
}

export interface Approved {
  approval: ApprovalInfo;
  transactions: Transaction[];
}

export interface AssetInfo {
  token: Address;
  chain_id: number;
  symbol: Symbol;
  decimals: number;
}

export interface Assets {
  assets: AssetInfo[];
}

export interface BalanceUpdate {
  balance_updates: Allocation[];
}

/** One payment of a `TransferBatch`. */
export interface BatchItem {
  destination: Address;
  asset: Symbol;
  amount: Amount;
}

export interface Booked {
  transaction: Transaction;
}

export interface BrokerConfig {
  broker_address: Address;
  /** Always empty: Clearnode's clients would take the vault for Clearnode's contract. */
  networks: unknown[];
}

export interface ChainInfo {
  chain_id: number;
  status: ChainStatus;
  assets: Reserves[];
  /** The last block recorded. */
  block?: number;
  vault?: Address;
}

export type ChainStatus = "ok" | "behind" | "stopped";

/** A call to send to a chain. */
export interface ChainTransaction {
  chain_id: number;
  to: Address;
  data: string;
}

export interface Challenge {
  challenge_message: string;
}

/** An exact decimal, with its sign */
export type Change = string;

export interface ChangedKeys {
  /** Those that it changed, by their present addresses. */
  session_keys: Address[];
}

export interface Channels {
  channels: unknown[];
}

export interface Delegated {
  session_key: KeyDetails;
}

/** The facts behind a refusal, for programs. */
export interface Details {
  asset?: Symbol;
  available?: Amount;
  /** What the wallet holds, if that is too little as well. */
  balance?: Amount;
  /** What a good signature would be over. */
  digest?: FixedBytes;
  expected?: Wide;
  field?: string;
  intent?: Intent;
  /** `wallet`, if the limit is one that the wallet has set over all of its keys. */
  limit_of?: string;
  participant?: Address;
  period?: Period;
  /** Which signature is at fault, counting from 0. */
  position?: number;
  received?: Wide;
  required?: Amount;
  retry_after_ms?: number;
  /** In Unix milliseconds, like a request's timestamp. */
  server_time?: number;
  /** The ancestor whose limit has refused a sub-key. */
  session_key?: Address;
}

/** hexadecimal string */
export type FixedBytes = `0x${string}`;

export interface Held {
  hold: HoldInfo;
}

export interface HoldInfo {
  id: number;
  payer: Address;
  payee: Address;
  asset: Symbol;
  amount: Amount;
  settled: Amount;
  status: HoldStatus;
  reference: string;
  expires_at: Timestamp;
  created_at: Timestamp;
  /** Absent if the payer's own signature made it. */
  session_key?: Address;
}

export type HoldStatus = "pending" | "settled" | "released" | "expired";

export interface Holds {
  holds: HoldInfo[];
}

export type Intent = "operate" | "deposit" | "withdraw";

export interface InvitationCode {
  invitation: string;
}

/** A session key, with its powers and its place among the wallet's keys. */
export interface KeyDetails {
  id: number;
  session_key: Address;
  application: string;
  scope: string;
  permissions: Operation[];
  /** Whether it can spend the whole wallet. */
  unrestricted: boolean;
  status: KeyStatus;
  /** How often the grant has moved to a new key. */
  ksn: number;
  expires_at: Timestamp;
  created_at: Timestamp;
  allowances: AllowanceInfo[];
  /** Those of its powers that the first clients know. See `powers`. */
  may: Power[];
  /** The key's own flag. A sub-key is also held up while an ancestor is paused. */
  paused: boolean;
  /** What its parent called it. Untrusted text. */
  name?: string;
  /** For a sub-key that an ancestor ends sooner: its own end. */
  own_expires_at?: Timestamp;
  /** For a sub-key: its parent's present address. */
  parent?: Address;
  /** All of its powers. Later releases may add words. */
  powers?: string[];
  /** Absent if none has been counted. */
  refusals?: Refusals;
}

/** The grant on whose account a payment was. */
export interface KeyLabel {
  id: number;
  /** `application`, or `application/name` for a sub-key, as they are now. Untrusted text. */
  name: string;
}

export interface KeyList {
  session_keys: KeyDetails[];
  /** What all of the wallet's keys may spend together. Empty if it has set no limits. */
  wallet_limits?: AllowanceInfo[];
}

export type KeyStatus = "active" | "expired" | "revoked" | "exhausted" | "replaced";

/** A key was granted, renewed, spent from, refused, paused, resumed or ended. */
export interface KeyUpdate {
  session_key: KeyDetails;
}

export interface LedgerBalances {
  ledger_balances: Allocation[];
}

export interface LedgerEntries {
  ledger_entries: LedgerEntry[];
}

/** One side of a transaction. */
export interface LedgerEntry {
  id: number;
  account_id: Account;
  account_type: number;
  asset: Symbol;
  /** The wallet on whose behalf the account gained or lost. */
  participant: Address;
  credit: Amount;
  debit: Amount;
  created_at: Timestamp;
}

export interface LedgerTransactions {
  ledger_transactions: Transaction[];
}

/** Something that a scope can allow a key to do. */
export type Operation = "transfer" | "app.create" | "app.submit" | "hold" | "settle" | "rotate";

/** A transaction, with what it was for. */
export interface Payment {
  id: number;
  tx_type: TransactionType;
  from_account: Account;
  to_account: Account;
  asset: Symbol;
  amount: Amount;
  created_at: Timestamp;
  /** That wallet's balance in the asset, right after it. */
  balance?: Amount;
  /** What it did to that wallet's balance. */
  change?: Change;
  /** The other wallet, or where a withdrawal goes. */
  counterparty?: Address;
  from_account_tag?: string;
  hold_id?: number;
  /** That wallet's own grant on whose account it was. */
  key?: KeyLabel;
  /** What it was for the wallet that reads it. `kind`, `change` and `balance` are absent if no wallet is named. */
  kind?: PaymentKind;
  /** The payer's. */
  reference?: string;
  /** For a refund: the id of the payment that it gives back. */
  refund_of?: number;
  /** Only for the payer. `get_ledger_transactions` gives it only with `include_keys`. */
  session_key?: Address;
  to_account_tag?: string;
  /** For a deposit or a withdrawal through the vault. */
  tx_hash?: FixedBytes;
}

/** One of payment, approved_payment, hold, hold_return, hold_settlement, withdrawal, withdrawal_return, withdrawal_paid, stake, stake_return, deposit, operator_debit, refund, or a word that a later release adds */
export type PaymentKind = string;

export interface Payments {
  payments: Payment[];
}

export interface PendingChallenge {
  challenge_message: string;
  expires_at: Timestamp;
  /** Ready for `eth_signTypedData_v4`. */
  typed_data: unknown;
}

/** One request, or a rolling window */
export type Period = string;

export type Pong = unknown;

/** Something that a key can do only if its scope has the item `may:NAME`. It is no operation, so it does not make a scope a list. */
export type Power = "ask" | "delegate" | "withdraw";

/** The `proof` member of a signed call's params. */
export interface Proof {
  wallet: Address;
  /** Unix milliseconds. */
  timestamp: number;
  nonce: string;
  signatures: Signature[];
  /** 1 to 64 bytes of random text, chosen by the sender and not signed. The result then has `first`. */
  attempt?: string;
}

/** How many of a key's changes were refused for a fault of its own or its wallet's. */
export interface Refusals {
  count: number;
  /** Of the last one. */
  reason: string;
  at: Timestamp;
}

export interface Registered {
  address: Address;
}

export interface RenewedKey {
  session_key: KeyDetails;
}

/** What a client must know to send safely. */
export interface RequestLimits {
  /** The largest frame or HTTP body that the broker reads. */
  message_bytes: number;
  /** For how long after its timestamp a signed request can take effect. */
  request_window_secs: number;
}

export interface Rescanning {
  /** Where the reading begins. It is earlier than was asked if earlier blocks may have been replaced. */
  from_block: number;
}

/** How well the vault backs one asset. */
export interface Reserves {
  asset: Symbol;
  token: Address;
  decimals: number;
  /** All that the ledger's accounts hold, pending withdrawals included. */
  owed: Amount;
  /** What the vault had at the last block recorded. It is a decimal, and may be larger than any amount. */
  held: string;
}

export interface RevokedKey {
  session_key: Address;
}

export interface RevokedKeys {
  revoked: Address[];
}

export interface RotatedKey {
  session_key: Address;
  ksn: number;
}

/** An accepted change, with all that is needed to check its signatures again. */
export interface RpcEntry {
  id: number;
  sender: Address;
  /** 0 for JSON-RPC, whose id is not signed. */
  req_id: Wide;
  method: string;
  params: string;
  timestamp: number;
  req_sig: Signature[];
  /** Always empty: the signatures of answers are not kept. */
  res_sig: Signature[];
  response: string;
  /** For JSON-RPC, the proof's nonce. */
  nonce?: string;
  /** For NitroRPC, the `req` array byte for byte. */
  request?: string;
  /** For JSON-RPC, the proof's wallet. */
  wallet?: Address;
}

export interface RpcHistory {
  rpc_entries: RpcEntry[];
}

export interface ServerTime {
  /** What a request's timestamp is judged by, in Unix milliseconds. */
  server_time: number;
}

/** A login. */
export interface Session {
  address: Address;
  session_key: Address;
  success: boolean;
  /** Absent when a token was used to log in. */
  jwt_token?: string;
}

/** One participant's part of a pot, in one asset. */
export interface Share {
  participant: Address;
  asset: Symbol;
  amount: Amount;
}

/** secp256k1, Ed25519 or M of N */
export type Signature = `0x${string}`;

export type Sort = "desc" | "asc";

/** An asset, as get_assets lists it */
export type Symbol = string;

/** The ledger's time before and after. They are equal if it was not ahead. */
export interface TimeReset {
  from: Timestamp;
  to: Timestamp;
}

/** A login that ends by itself. */
export interface TimedSession {
  address: Address;
  session_key: Address;
  success: boolean;
  expires_at: Timestamp;
  /** Absent when a token was used to log in. */
  jwt_token?: string;
}

/** RFC 3339, in UTC */
export type Timestamp = string;

export interface Transaction {
  id: number;
  tx_type: TransactionType;
  from_account: Account;
  to_account: Account;
  asset: Symbol;
  amount: Amount;
  created_at: Timestamp;
  from_account_tag?: string;
  /** Only for the payer. `get_ledger_transactions` gives it only with `include_keys`. */
  session_key?: Address;
  to_account_tag?: string;
}

export type TransactionType = "transfer" | "deposit" | "withdrawal" | "app_deposit" | "app_withdrawal" | "escrow_lock" | "escrow_unlock";

/** What a wallet has paid, or been paid, in one change. */
export interface Transactions {
  transactions: Transaction[];
  /** Only for a batch. */
  reference?: string;
}

export interface UserTag {
  tag: string;
}

export interface WalletLimitsUpdate {
  /** Empty if there are none. */
  wallet_limits: AllowanceInfo[];
}

export interface WalletOverview {
  ledger_balances: Allocation[];
  /** The live ones, newest first. */
  session_keys: KeyDetails[];
  /** The pending ones, as payer or payee, newest first. */
  holds: HoldInfo[];
  /** Present, and true, if there are more than `holds` has room for. */
  more_holds?: boolean;
}

export interface WithdrawalInfo {
  id: number;
  wallet: Address;
  to: Address;
  asset: Symbol;
  amount: Amount;
  reference: string;
  status: WithdrawalStatus;
  /** The time of the last block that may redeem its voucher. */
  deadline: Timestamp;
  created_at: Timestamp;
  /** Absent if the wallet's own signature made it. */
  session_key?: Address;
  /** While it is pending: what makes the vault pay. Anyone may send it. */
  transaction?: ChainTransaction;
  /** Once it is paid. */
  tx_hash?: FixedBytes;
}

export type WithdrawalStatus = "pending" | "paid" | "lapsed";

export interface WithdrawalUpdate {
  withdrawal: WithdrawalInfo;
}

export interface Withdrawals {
  withdrawals: WithdrawalInfo[];
}

export type Reason =
  | "allowance_exceeded"
  | "app_session_exists"
  | "application_mismatch"
  | "approval_resolved"
  | "challenge_expired"
  | "challenge_mismatch"
  | "challenge_used"
  | "forbidden"
  | "hold_resolved"
  | "insufficient_funds"
  | "internal"
  | "invalid_address"
  | "invalid_amount"
  | "invalid_challenge"
  | "invalid_invitation"
  | "invalid_message"
  | "invalid_params"
  | "invalid_session_key"
  | "invalid_signature"
  | "invalid_token"
  | "not_invited"
  | "outcome_unknown"
  | "protocol_mismatch"
  | "quorum_not_reached"
  | "rate_limited"
  | "recipient_denied"
  | "reference_conflict"
  | "replayed"
  | "reserves_short"
  | "scope_denied"
  | "self_transfer"
  | "session_expired"
  | "session_key_taken"
  | "session_paused"
  | "session_replaced"
  | "session_revoked"
  | "signature_required"
  | "stale_ksn"
  | "stale_timestamp"
  | "too_many_keys"
  | "unauthenticated"
  | "unavailable"
  | "unbalanced"
  | "unknown_app_session"
  | "unknown_approval"
  | "unknown_hold"
  | "unknown_method"
  | "unknown_payment"
  | "unknown_session_key"
  | "unknown_user_tag"
  | "unsupported"
  | "unsupported_asset"
  | "version_mismatch"
  | "wrong_direction";

export type Event =
  | ({ type: "app_session" } & AppSessionUpdate)
  | ({ type: "approval" } & ApprovalUpdate)
  | ({ type: "balance" } & BalanceUpdate)
  | ({ type: "session_key" } & KeyUpdate)
  | ({ type: "transfer" } & Transactions)
  | ({ type: "withdrawal" } & WithdrawalUpdate);

export interface Methods {
  /** Accepts the fall in the vault's balance that this broker has found, and no other. A repeat changes nothing, and an amount of 0 takes it back. */
  "admin_accept_shortfall": { params: { amount: Amount; asset: Symbol; block: number }; result: AcceptedShortfall };
  /** Pays a pot out as it stands. */
  "admin_close_app_session": { params: { app_session_id: FixedBytes }; result: AppState };
  /** Books a deposit, from the broker's address. Its reference is unique among all of the operator's. */
  "admin_credit": { params: { amount: Amount; asset: Symbol; reference: string; wallet: Address }; result: Booked };
  /** Books a withdrawal, to the broker's address. Its reference is unique among all of the operator's. */
  "admin_debit": { params: { amount: Amount; asset: Symbol; reference: string; wallet: Address }; result: Booked };
  /** Lists a wallet's transactions by cursor, with every reference and key. With no wallet, it lists everyone's, each once, without one wallet's fields such as `change`. A transfer of format 1 is not found by its payee and its reference together. */
  "admin_get_payments": { params: { after?: number; asset?: Symbol; before?: number; key_id?: number; limit?: number; reference?: string; session_key?: Address; since?: number; until?: number; wallet?: Address }; result: Payments };
  /** Gives a wallet's balances, live keys and pending holds. Beyond 10,000 holds, it adds `more_holds`. */
  "admin_get_wallet": { params: { wallet: Address }; result: WalletOverview };
  /** Makes a code with which wallets can register. */
  "admin_invite": { params: { expires_at: number; max_uses: number; invitee?: Address }; result: InvitationCode };
  /** Returns all of a hold to its payer. */
  "admin_release_hold": { params: { hold_id: number }; result: Held };
  /** Reads the chain again from a block, and lifts a stop. */
  "admin_rescan": { params: { from_block: number }; result: Rescanning };
  /** Sets the ledger's time back to the broker's clock. */
  "admin_reset_time": { params: Record<string, never>; result: TimeReset };
  /** Ends one session key of a wallet. With none named, it ends all of the wallet's keys and plain logins. */
  "admin_revoke": { params: { wallet: Address; session_key?: Address }; result: RevokedKeys };
  /** Makes the payment that a key has asked for. The wallet itself signs. */
  "approve_payment": { params: { allocations: Allocation[]; approval_id: number; destination: Address }; result: Approved };
  /** Gives the typed data that the wallet must sign. */
  "auth_challenge": { params: { challenge: string }; result: PendingChallenge };
  /** Logs in with one signed call. */
  "auth_login": { params: { ttl_secs?: number; wallet?: Address }; result: TimedSession };
  /** Checks a policy and issues a challenge for it. */
  "auth_request": { params: { address: Address; expires_at: number; session_key: Address; allowances?: Allowance[]; application?: string; scope?: string }; result: Challenge };
  /** Logs in with `challenge` and `signature`, or with `jwt`. On NitroRPC, the signature is `sig[0]`. */
  "auth_verify": { params: { challenge?: string; jwt?: string; signature?: Signature }; result: Session };
  /** Pays a pot out, by vote. */
  "close_app_session": { params: { allocations: Share[]; app_session_id: FixedBytes; session_data?: string }; result: AppState };
  /** Always refused: the broker has no channels. */
  "close_channel": { params: Record<string, never>; result: null };
  /** Opens a pot that several wallets share. */
  "create_app_session": { params: { allocations: Share[]; definition: AppDefinition; session_data?: string }; result: AppState };
  /** Always refused: the broker has no channels. */
  "create_channel": { params: Record<string, never>; result: null };
  /** Reserves funds and allowance for a payee. */
  "create_hold": { params: { amount: Amount; asset: Symbol; expires_at: number; payee: Address; reference: string }; result: Held & Attempted };
  /** Makes a code with which others can register. The wallet itself signs. */
  "create_invitation": { params: { expires_at: number; max_uses: number; invitee?: Address }; result: InvitationCode };
  /** Gives another key part of the signing key's budget. Both keys sign. */
  "delegate_session_key": { params: { allowances: Allowance[]; expires_at: number; session_key: Address; follows_parent?: boolean; name?: string; scope?: string }; result: Delegated };
  /** Turns down a payment that a key has asked for. */
  "deny_payment": { params: { approval_id: number }; result: ApprovalUpdate };
  /** Gives an app session's definition. */
  "get_app_definition": { params: { app_session_id: FixedBytes }; result: AppDefinition };
  /** Lists a wallet's app sessions. */
  "get_app_sessions": { params: { limit?: number; offset?: number; participant?: Address; sort?: Sort; status?: AppStatus }; result: AppSessions };
  /** Lists what the wallet's keys have asked for. */
  "get_approvals": { params: { limit?: number; offset?: number; reference?: string; sort?: Sort; status?: ApprovalStatus }; result: Approvals };
  /** Lists the supported assets. */
  "get_assets": { params: { chain_id?: number }; result: Assets };
  /** Says how the chain is being read, and what the vault holds. */
  "get_chain": { params: Record<string, never>; result: ChainInfo };
  /** Lists no channels: the broker has none. */
  "get_channels": { params: Record<string, never>; result: Channels };
  /** Gives the broker's address. */
  "get_config": { params: Record<string, never>; result: BrokerConfig };
  /** Lists the wallet's holds, as payer or payee. */
  "get_holds": { params: { id?: number; limit?: number; offset?: number; sort?: Sort; status?: HoldStatus }; result: Holds };
  /** Gives the balance in each asset that an account has ever held. The account is the wallet's by default. */
  "get_ledger_balances": { params: { account_id?: Account }; result: LedgerBalances };
  /** Lists an account's credits and debits. */
  "get_ledger_entries": { params: { account_id?: Account; asset?: Symbol; limit?: number; offset?: number; sort?: Sort; wallet?: Address }; result: LedgerEntries };
  /** Lists an account's transactions. */
  "get_ledger_transactions": { params: { account_id?: Account; asset?: Symbol; include_keys?: boolean; limit?: number; offset?: number; sort?: Sort; tx_type?: TransactionType }; result: LedgerTransactions };
  /** Lists the wallet's transactions by cursor, with their references. */
  "get_payments": { params: { after?: number; asset?: Symbol; before?: number; key_id?: number; limit?: number; reference?: string; session_key?: Address; since?: number; until?: number }; result: Payments };
  /** Says how large and how old a request may be. */
  "get_request_limits": { params: Record<string, never>; result: RequestLimits };
  /** Lists the wallet's accepted changes, as signed. */
  "get_rpc_history": { params: { limit?: number; offset?: number; sort?: Sort }; result: RpcHistory };
  /** Lists the wallet's session keys, newest first, and the wallet's limits. `limit` is 100 by default. */
  "get_session_keys": { params: { include_ended?: boolean; limit?: number; offset?: number }; result: KeyList };
  /** Gives the broker's time, for a client whose clock may be off. */
  "get_time": { params: Record<string, never>; result: ServerTime };
  /** Gives the short name by which the wallet can be paid. */
  "get_user_tag": { params: Record<string, never>; result: UserTag };
  /** Lists the wallet's withdrawals. */
  "get_withdrawals": { params: { limit?: number; offset?: number; sort?: Sort; status?: WithdrawalStatus }; result: Withdrawals };
  /** Stops keys from making changes, until they are resumed. The wallet signs, or a key with `may:pause`. */
  "pause_session_keys": { params: { all?: boolean; session_keys?: Address[] }; result: ChangedKeys };
  /** Checks that the broker answers. */
  "ping": { params: Record<string, never>; result: Pong };
  /** Gives back part or all of a payment that the wallet has received. */
  "refund": { params: { amount: Amount; payment_id: number; reference: string }; result: Transactions & Attempted };
  /** Makes the wallet a member. The wallet itself signs. */
  "register": { params: { invitation?: string }; result: Registered };
  /** Returns all of a hold to its payer. */
  "release_hold": { params: { hold_id: number }; result: Held };
  /** Gives a sub-key other limits or another end. The wallet signs, or an ancestor. */
  "renew_sub_key": { params: { session_key: Address; allowances?: Allowance[]; expires_at?: number; follows_parent?: boolean }; result: RenewedKey };
  /** Asks the key's wallet for a payment. */
  "request_approval": { params: { allocations: Allocation[]; destination: Address; reference: string; expires_at?: number; note?: string }; result: ApprovalUpdate & Attempted };
  /** Always refused: the broker has no channels. */
  "resize_channel": { params: Record<string, never>; result: null };
  /** Lifts the pause of keys. The wallet itself signs. */
  "resume_session_keys": { params: { all?: boolean; session_keys?: Address[] }; result: ChangedKeys };
  /** Ends a session key for good. */
  "revoke_session_key": { params: { session_key: Address }; result: RevokedKey };
  /** Ends many keys for good, with their sub-keys. The wallet itself signs. */
  "revoke_session_keys": { params: { all?: boolean; session_keys?: Address[] }; result: ChangedKeys };
  /** Moves a grant to a new key. */
  "rotate_session_key": { params: { ksn: number; new_session_key: Address; session_key: Address }; result: RotatedKey };
  /** Describes these methods, as an OpenRPC document. */
  "rpc.discover": { params: Record<string, never>; result: unknown };
  /** Caps what all of the wallet's keys spend together. The wallet itself signs. */
  "set_wallet_limits": { params: { allowances?: Allowance[]; none?: boolean }; result: WalletLimitsUpdate };
  /** Takes up to the amount held, and returns the rest. */
  "settle_hold": { params: { amount: Amount; hold_id: number }; result: Held };
  /** Changes a pot's split, by vote. */
  "submit_app_state": { params: { allocations: Share[]; app_session_id: FixedBytes; intent?: Intent; session_data?: string; version?: number }; result: AppState };
  /** Streams the wallet's events. JSON-RPC over WebSocket only. */
  "subscribe_events": { params: Record<string, never>; result: number };
  /** Pays another wallet, named by `destination` or by `destination_user_tag`, all or nothing. */
  "transfer": { params: { allocations: Allocation[]; destination?: Address; destination_user_tag?: string; reference?: string }; result: Transactions & Attempted };
  /** Pays many wallets with one signature, all or nothing. */
  "transfer_batch": { params: { reference: string; transfers: BatchItem[] }; result: Transactions & Attempted };
  /** Ends a subscription, whose id is given by position. The result says whether there was one. */
  "unsubscribe_events": { params: { subscription: number }; result: boolean };
  /** Sets funds aside, and gives the call that pays them out of the vault. */
  "withdraw": { params: { amount: Amount; asset: Symbol; reference: string; to: Address }; result: WithdrawalUpdate & Attempted };
}

export const METHODS: Record<keyof Methods, { needs: string; params: readonly string[] }> = {
  "admin_accept_shortfall": { needs: "admin", params: ["amount", "asset", "block"] },
  "admin_close_app_session": { needs: "admin", params: ["app_session_id"] },
  "admin_credit": { needs: "admin", params: ["amount", "asset", "reference", "wallet"] },
  "admin_debit": { needs: "admin", params: ["amount", "asset", "reference", "wallet"] },
  "admin_get_payments": { needs: "admin", params: ["after", "asset", "before", "key_id", "limit", "reference", "session_key", "since", "until", "wallet"] },
  "admin_get_wallet": { needs: "admin", params: ["wallet"] },
  "admin_invite": { needs: "admin", params: ["expires_at", "max_uses", "invitee"] },
  "admin_release_hold": { needs: "admin", params: ["hold_id"] },
  "admin_rescan": { needs: "admin", params: ["from_block"] },
  "admin_reset_time": { needs: "admin", params: [] },
  "admin_revoke": { needs: "admin", params: ["wallet", "session_key"] },
  "approve_payment": { needs: "signature", params: ["allocations", "approval_id", "destination"] },
  "auth_challenge": { needs: "nothing", params: ["challenge"] },
  "auth_login": { needs: "signature", params: ["ttl_secs", "wallet"] },
  "auth_request": { needs: "nothing", params: ["address", "expires_at", "session_key", "allowances", "application", "scope"] },
  "auth_verify": { needs: "nothing", params: ["challenge", "jwt", "signature"] },
  "close_app_session": { needs: "signature", params: ["allocations", "app_session_id", "session_data"] },
  "close_channel": { needs: "nothing", params: [] },
  "create_app_session": { needs: "signature", params: ["allocations", "definition", "session_data"] },
  "create_channel": { needs: "nothing", params: [] },
  "create_hold": { needs: "signature", params: ["amount", "asset", "expires_at", "payee", "reference"] },
  "create_invitation": { needs: "signature", params: ["expires_at", "max_uses", "invitee"] },
  "delegate_session_key": { needs: "signature", params: ["allowances", "expires_at", "session_key", "follows_parent", "name", "scope"] },
  "deny_payment": { needs: "signature", params: ["approval_id"] },
  "get_app_definition": { needs: "read", params: ["app_session_id"] },
  "get_app_sessions": { needs: "read", params: ["limit", "offset", "participant", "sort", "status"] },
  "get_approvals": { needs: "read", params: ["limit", "offset", "reference", "sort", "status"] },
  "get_assets": { needs: "nothing", params: ["chain_id"] },
  "get_chain": { needs: "nothing", params: [] },
  "get_channels": { needs: "nothing", params: [] },
  "get_config": { needs: "nothing", params: [] },
  "get_holds": { needs: "read", params: ["id", "limit", "offset", "sort", "status"] },
  "get_ledger_balances": { needs: "read", params: ["account_id"] },
  "get_ledger_entries": { needs: "read", params: ["account_id", "asset", "limit", "offset", "sort", "wallet"] },
  "get_ledger_transactions": { needs: "read", params: ["account_id", "asset", "include_keys", "limit", "offset", "sort", "tx_type"] },
  "get_payments": { needs: "read", params: ["after", "asset", "before", "key_id", "limit", "reference", "session_key", "since", "until"] },
  "get_request_limits": { needs: "nothing", params: [] },
  "get_rpc_history": { needs: "read", params: ["limit", "offset", "sort"] },
  "get_session_keys": { needs: "read", params: ["include_ended", "limit", "offset"] },
  "get_time": { needs: "nothing", params: [] },
  "get_user_tag": { needs: "read", params: [] },
  "get_withdrawals": { needs: "read", params: ["limit", "offset", "sort", "status"] },
  "pause_session_keys": { needs: "signature", params: ["all", "session_keys"] },
  "ping": { needs: "nothing", params: [] },
  "refund": { needs: "signature", params: ["amount", "payment_id", "reference"] },
  "register": { needs: "signature", params: ["invitation"] },
  "release_hold": { needs: "signature", params: ["hold_id"] },
  "renew_sub_key": { needs: "signature", params: ["session_key", "allowances", "expires_at", "follows_parent"] },
  "request_approval": { needs: "signature", params: ["allocations", "destination", "reference", "expires_at", "note"] },
  "resize_channel": { needs: "nothing", params: [] },
  "resume_session_keys": { needs: "signature", params: ["all", "session_keys"] },
  "revoke_session_key": { needs: "signature", params: ["session_key"] },
  "revoke_session_keys": { needs: "signature", params: ["all", "session_keys"] },
  "rotate_session_key": { needs: "signature", params: ["ksn", "new_session_key", "session_key"] },
  "rpc.discover": { needs: "nothing", params: [] },
  "set_wallet_limits": { needs: "signature", params: ["allowances", "none"] },
  "settle_hold": { needs: "signature", params: ["amount", "hold_id"] },
  "submit_app_state": { needs: "signature", params: ["allocations", "app_session_id", "intent", "session_data", "version"] },
  "subscribe_events": { needs: "read", params: [] },
  "transfer": { needs: "signature", params: ["allocations", "destination", "destination_user_tag", "reference"] },
  "transfer_batch": { needs: "signature", params: ["reference", "transfers"] },
  "unsubscribe_events": { needs: "nothing", params: ["subscription"] },
  "withdraw": { needs: "signature", params: ["amount", "asset", "reference", "to"] },
};

/** The params, by method, that an earlier broker would ignore. */
export const LATER_PARAMS: Record<string, readonly string[]> = {"admin_get_payments": ["key_id", "since", "until"], "delegate_session_key": ["follows_parent"], "get_holds": ["id"], "get_payments": ["key_id", "since", "until"]};
export const OPERATIONS: readonly Operation[] = ["transfer", "app.create", "app.submit", "hold", "settle", "rotate"];
export const POWERS: readonly Power[] = ["ask", "delegate", "withdraw"];
/** These come only after the reference is looked up, so no earlier try had got through by then. */
export const AFTER_LOOKUP: readonly Reason[] = ["invalid_address", "reference_conflict", "session_expired", "session_revoked", "session_replaced", "scope_denied", "recipient_denied", "allowance_exceeded", "insufficient_funds", "hold_resolved", "reserves_short", "session_paused", "approval_resolved", "unknown_payment"];
/** Every try at the payment would get one of these, for good. */
export const FINAL: readonly Reason[] = ["reference_conflict", "replayed", "hold_resolved", "approval_resolved"];
