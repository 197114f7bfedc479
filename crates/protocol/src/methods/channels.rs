//! Clearnode's on-chain channels, of which this broker has none.

params! {
    pub struct GetChannels {}
}

params! {
    pub struct CreateChannel {}
}

params! {
    pub struct ResizeChannel {}
}

params! {
    pub struct CloseChannel {}
}

results! {
    #[derive(Default)]
    pub struct Channels {
        pub channels: Vec<serde_json::Value>,
    }
}
