use crate::{Address, Symbol, Timestamp};

params! {
    pub struct Ping {}
}

params! {
    pub struct GetConfig {}
}

params! {
    #[derive(Default)]
    pub struct GetAssets {
        pub chain_id: Option<u64>,
    }
}

params! {
    #[derive(Default)]
    #[non_exhaustive]
    pub struct GetTime {}
}

params! {
    #[derive(Default)]
    #[non_exhaustive]
    pub struct GetRequestLimits {}
}

extensible! {
    /// What a client must know to send safely.
    #[derive(Copy, schemars::JsonSchema)]
    pub struct RequestLimits {
        /// The largest frame or HTTP body that the broker reads.
        pub message_bytes: u32,
        /// For how long after its timestamp a signed request can take effect.
        pub request_window_secs: u64,
    }
}

params! {
    pub struct Discover {}
}

results! {
    pub struct Pong {}

    pub struct BrokerConfig {
        pub broker_address: Address,
        /// Always empty: Clearnode's clients would take the vault for Clearnode's contract.
        pub networks: Vec<serde_json::Value>,
    }

    #[non_exhaustive]
    pub struct ServerTime {
        /// What a request's timestamp is judged by, in Unix milliseconds.
        pub server_time: u64,
    }

    pub struct Assets {
        pub assets: Vec<AssetInfo>,
    }

    pub struct AssetInfo {
        pub token: Address,
        pub chain_id: u64,
        pub symbol: Symbol,
        pub decimals: u8,
    }
}

impl From<Timestamp> for ServerTime {
    fn from(now: Timestamp) -> Self {
        Self { server_time: now.as_millis() }
    }
}
