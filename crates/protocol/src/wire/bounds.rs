use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

/// Bounds on everything that a client can grow: the `[limits]` table of the configuration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// A frame, or an HTTP body.
    pub message_bytes: u32,
    pub answer_bytes: u32,
    pub nesting: usize,
    pub signatures: usize,
    pub allocations: usize,
    pub allowances: usize,
    pub application_bytes: usize,
    pub scope_bytes: usize,
    pub participants: usize,
    pub session_data_bytes: usize,
    pub batch_calls: u32,

    // For each connection.
    pub calls_in_flight: usize,
    pub push_queue_bytes: usize,
    pub subscriptions: u32,
    /// How long a peer may take to send a request, or to take any of our output.
    pub silence_secs: u64,

    pub connections: usize,
    /// Answers and pushes that wait for all connections together.
    pub output_bytes: usize,
    pub address_output_bytes: usize,
    /// For each wallet.
    pub live_keys: usize,
    pub challenge_bytes: usize,

    /// Whether the rates and caps below apply.
    pub rate_limits: bool,
    pub connections_per_address: usize,
    pub connection_requests_per_sec: u32,
    pub connection_request_burst: u32,
    pub address_requests_per_sec: u32,
    pub address_request_burst: u32,
    pub address_logins_per_sec: u32,
    pub address_login_burst: u32,
    /// Whose `X-Forwarded-For` is believed.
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
    pub const REFERENCE_BYTES: usize = 128;
    pub const NONCE_BYTES: usize = 128;
    pub const ATTEMPT_BYTES: usize = 64;
    pub const ALLOWANCE_BYTES: usize = 128;
    pub const PARAMS: usize = 256;
    pub const PAGE_ITEMS: u64 = 100;
    pub const NOTE_BYTES: usize = 256;
    pub const KEY_NAME_BYTES: usize = 64;
    /// Levels of sub-keys below a key that the wallet has granted.
    pub const SUB_KEY_LEVELS: usize = 3;
    /// Live ones, below such a key.
    pub const SUB_KEYS_OF_A_KEY: usize = 100;
    pub const SUB_KEYS_OF_A_WALLET: usize = 1000;
    /// Of one key.
    pub const PENDING_APPROVALS: usize = 10;
    /// Of a key that the wallet has granted, and all below it.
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
