use crate::{Address, Symbol};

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
    pub struct Discover {}
}

results! {
    pub struct Pong {}

    pub struct BrokerConfig {
        pub broker_address: Address,
        /// Always empty: Clearnode's clients would take the vault for Clearnode's contract.
        pub networks: Vec<serde_json::Value>,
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
