use serde::{Deserialize, Serialize};

/// Bounds on everything that a client can grow: the `[limits]` table of the configuration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    pub message_bytes: u32,
    pub nesting: usize,
    pub signatures: usize,
    pub allocations: usize,
    pub allowances: usize,
    pub application_bytes: usize,
    pub scope_bytes: usize,
    pub participants: usize,
    pub session_data_bytes: usize,
    pub batch_calls: u32,
    pub calls_in_flight: usize,
    pub push_queue_bytes: usize,
    pub subscriptions: u32,
    pub connections: usize,
    pub silence_secs: u64,
    pub live_keys: usize,
    pub challenge_bytes: usize,
    pub rate_limits: bool,
}

impl Limits {
    pub const REFERENCE_BYTES: usize = 128;
    pub const NONCE_BYTES: usize = 64;
    pub const ALLOWANCE_BYTES: usize = 128;
    pub const PAGE_ITEMS: u64 = 100;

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
            silence_secs: 15,
            live_keys: 1000,
            challenge_bytes: 32 * 1024 * 1024,
            rate_limits: true,
        }
    }
}
