//! Methods that say what this broker is.

use valetkey_protocol::{
    Asset, Reason, Result,
    methods::{
        AssetInfo, Assets, BrokerConfig, Channels, CloseChannel, CreateChannel, GetAssets, GetChannels, GetConfig,
        GetRequestLimits, GetTime, Ping, Pong, RequestLimits, ResizeChannel, ServerTime,
    },
    wire::Call,
};

use super::{Broker, Caller, handle::Handle};

impl Handle for Ping {
    async fn handle(self, _: &Broker, _: &Caller, _: &Call<'_>) -> Result<Pong> {
        Ok(Pong {})
    }
}

impl Handle for GetConfig {
    async fn handle(self, broker: &Broker, _: &Caller, _: &Call<'_>) -> Result<BrokerConfig> {
        Ok(BrokerConfig { broker_address: broker.context().broker, networks: Vec::new() })
    }
}

impl Handle for GetTime {
    async fn handle(self, broker: &Broker, _: &Caller, _: &Call<'_>) -> Result<ServerTime> {
        Ok(broker.store.now().into())
    }
}

impl Handle for GetRequestLimits {
    async fn handle(self, broker: &Broker, _: &Caller, _: &Call<'_>) -> Result<RequestLimits> {
        Ok(RequestLimits::new(broker.config.limits.message_bytes, broker.config.auth.request_window_secs))
    }
}

impl Handle for GetAssets {
    async fn handle(self, broker: &Broker, _: &Caller, _: &Call<'_>) -> Result<Assets> {
        Ok(broker.assets(self.chain_id))
    }
}

impl Handle for GetChannels {
    async fn handle(self, _: &Broker, _: &Caller, _: &Call<'_>) -> Result<Channels> {
        Ok(Channels::default())
    }
}

macro_rules! on_chain {
    ($($method:ty),*) => {$(
        impl Handle for $method {
            async fn handle(self, _: &Broker, _: &Caller, _: &Call<'_>) -> Result<()> {
                Err(Reason::Unsupported.because(
                    "this broker holds no on-chain channels; if get_chain names a vault, deposit by sending tokens to \
                     it, and take them out with withdraw; otherwise funds get in when its operator books a deposit \
                     with admin_credit, or by a transfer from another wallet",
                ))
            }
        }
    )*};
}

on_chain!(CreateChannel, ResizeChannel, CloseChannel);

impl Broker {
    pub(crate) fn assets(&self, chain_id: Option<u64>) -> Assets {
        let info = |&Asset { token, chain_id, ref symbol, decimals, .. }: &Asset| AssetInfo {
            token,
            chain_id,
            symbol: symbol.clone(),
            decimals,
        };
        let on_chain = |asset: &&Asset| chain_id.is_none_or(|chain_id| chain_id == asset.chain_id);
        Assets { assets: self.context().assets.iter().filter(on_chain).map(info).collect() }
    }
}
