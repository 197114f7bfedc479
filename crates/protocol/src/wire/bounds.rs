use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

/// Bounds on everything that a client can grow: the `[limits]` table of the configuration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The size of a frame or an HTTP body. A larger body gets 413. A larger frame is refused, and a frame over four
    /// times this size closes its socket.
    pub message_bytes: u32,
    /// The size of a read's answer. If it is refused, ask for a smaller page. Once a JSON-RPC batch's answers pass this
    /// size, its remaining calls are not made, and each gets `invalid_message`.
    pub answer_bytes: u32,
    /// The depth of JSON in params.
    pub nesting: usize,
    /// Signatures on a request.
    pub signatures: usize,
    /// Allocations in a request, and items in a `transfer_batch`.
    pub allocations: usize,
    /// Allowances in a policy.
    pub allowances: usize,
    /// The length of `application`, in a policy or an app session.
    pub application_bytes: usize,
    /// The length of a policy's `scope`.
    pub scope_bytes: usize,
    /// Participants in an app session.
    pub participants: usize,
    /// The length of an app session's `session_data`.
    pub session_data_bytes: usize,
    /// Calls in a JSON-RPC batch.
    pub batch_calls: u32,

    /// Unanswered calls on a connection. At the limit, nothing is refused: the broker stops reading until it has
    /// answered some. On `/rpc` it also stops when the calls add up to 16 times `message_bytes`.
    pub calls_in_flight: usize,
    /// Pushes that wait for one connection, over all its subscriptions. Beyond half of this, app sessions skip states.
    /// Beyond all of it, the connection is closed.
    pub push_queue_bytes: usize,
    /// Subscriptions on one connection to `/rpc`.
    pub subscriptions: u32,
    /// How long a client may take to send its HTTP headers, its body, a WebSocket message or a pong, or may block the
    /// broker's output.
    pub silence_secs: u64,

    /// Open public connections. Further ones get 503. `serve` raises its limit on open files, and lowers this setting
    /// with a warning if that limit leaves too little room.
    pub connections: usize,
    /// Answers and pushes that wait for all connections together. A value below what one connection needs, 48 MiB by
    /// default, counts as that much.
    pub output_bytes: usize,
    /// Answers and pushes that wait for one address's connections. It has the same floor as `output_bytes`.
    pub address_output_bytes: usize,
    /// Live session keys of one wallet. Sub-keys do not count.
    pub live_keys: usize,
    /// Room for challenges and nonces. When it is full, the source that holds the most loses its oldest. On PostgreSQL
    /// all brokers share the room, and trim it once a second.
    pub challenge_bytes: usize,

    /// With `false`, the rates below and `connections_per_address` are off.
    pub rate_limits: bool,
    /// Open connections from one address. Further ones get 429. An IPv6 /64 counts as one address.
    pub connections_per_address: usize,
    /// The rate of requests on one WebSocket.
    pub connection_requests_per_sec: u32,
    /// How many requests one WebSocket may send at once.
    pub connection_request_burst: u32,
    /// The rate of requests from one address.
    pub address_requests_per_sec: u32,
    /// How many requests one address may send at once.
    pub address_request_burst: u32,
    /// The rate of logins from one address. These count: new challenges and nonces, questions to a contract wallet, and
    /// calls of `auth_login`, `delegate_session_key` and `rpc.discover`.
    pub address_logins_per_sec: u32,
    /// How many logins one address may make at once.
    pub address_login_burst: u32,
    /// The addresses or blocks, such as `"10.0.0.0/8"`, whose `X-Forwarded-For` is believed. The broker reads that
    /// header from the right, and takes the first address that is no trusted proxy. A trusted proxy has no cap on its
    /// own connections, but each WebSocket that it forwards counts for its client. Default: `[]`.
    #[serde(skip_serializing)]
    pub trusted_proxies: Vec<IpRange>,
}

/// One IP address, or a block such as `10.0.0.0/8`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct IpRange(IpNet);

impl IpRange {
    /// Whether `address` is in the range.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }
}

impl TryFrom<String> for IpRange {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let range = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        range.map(Self).map_err(|_| format!("{text:?} is neither an IP address nor a block such as 10.0.0.0/8"))
    }
}

impl Limits {
    /// Bytes in a `reference`.
    pub const REFERENCE_BYTES: usize = 128;
    /// Bytes in a proof's `nonce`.
    pub const NONCE_BYTES: usize = 128;
    /// Bytes in a proof's `attempt`.
    pub const ATTEMPT_BYTES: usize = 64;
    /// Bytes in an allowance's `amount`.
    pub const ALLOWANCE_BYTES: usize = 128;
    /// Members of `params`, known or not.
    pub const PARAMS: usize = 256;
    /// Items in a page of a list.
    pub const PAGE_ITEMS: u64 = 100;
    /// Bytes in an approval's `note`.
    pub const NOTE_BYTES: usize = 256;
    /// Bytes in a sub-key's `name`.
    pub const KEY_NAME_BYTES: usize = 64;
    /// Levels of sub-keys below a key that the wallet has granted.
    pub const SUB_KEY_LEVELS: usize = 3;
    /// Live sub-keys below a key that the wallet has granted.
    pub const SUB_KEYS_OF_A_KEY: usize = 100;
    /// Live sub-keys of a wallet.
    pub const SUB_KEYS_OF_A_WALLET: usize = 1000;
    /// Pending approvals of one key.
    pub const PENDING_APPROVALS: usize = 10;
    /// Pending approvals of a key that the wallet has granted, and of all keys below it.
    pub const PENDING_APPROVALS_OF_A_FAMILY: usize = 100;

    /// Names a limit that would stop the broker from working.
    pub fn validate(&self) -> Result<(), String> {
        let values = serde_json::to_value(self).map_err(|error| error.to_string())?;
        let is_unusable = |value: &serde_json::Value| value.as_u64().is_some_and(|it| it == 0 || it > u32::MAX.into());
        match values.as_object().into_iter().flatten().find(|(_, value)| is_unusable(value)) {
            Some((name, value)) => Err(format!("limits.{name} is {value}; it must be from 1 to {}", u32::MAX)),
            None => Ok(()),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            message_bytes: 256 * 1024,
            answer_bytes: 16 * 1024 * 1024,
            nesting: 32,
            signatures: 32,
            allocations: 256,
            allowances: 64,
            application_bytes: 256,
            scope_bytes: 8 * 1024,
            participants: 128,
            session_data_bytes: 64 * 1024,
            batch_calls: 100,
            calls_in_flight: 1024,
            push_queue_bytes: 4 * 1024 * 1024,
            subscriptions: 16,
            connections: 20_000,
            output_bytes: 256 * 1024 * 1024,
            address_output_bytes: 64 * 1024 * 1024,
            silence_secs: 15,
            live_keys: 1000,
            challenge_bytes: 32 * 1024 * 1024,
            rate_limits: true,
            connections_per_address: 1200,
            connection_requests_per_sec: 1000,
            connection_request_burst: 6500,
            address_requests_per_sec: 2000,
            address_request_burst: 12_000,
            address_logins_per_sec: 200,
            address_login_burst: 2500,
            trusted_proxies: Vec::new(),
        }
    }
}
